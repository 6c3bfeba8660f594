import contextlib
import json
import shutil
import socket
import subprocess
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
from clusters import scheduler_and_workers
from fixtures import command, run_python
from gltf_files import TRIANGLE, Gltf
from subjects import BUNNY, lit_box, standing

import renderer
from renderer.io.images.pictures import read_radiance
from renderer.jobs.cluster import client as cluster


@pytest.fixture(scope="module", autouse=True)
def kernels_for_one_thread():
    """Each worker would compile them for itself, and one that is killed saves nothing."""
    scene = f"renderer.load_scene({lit_box(size=1)})"
    run_python(f"import renderer; renderer.render({scene}, samples=1, device='cpu')", TI_CPU_MAX_NUM_THREADS="1")


@pytest.mark.slow
def test_workers_play_an_animation_as_one_process_does(job, run, tmp_path):
    file = Gltf()
    file.add("nodes", mesh=file.mesh(primitive={"targets": [file.accessors(POSITION=TRIANGLE)]}))
    file.clip((0, "weights"), [0, 1], [0, 1])
    moving = {"file": str(file.write(tmp_path / "a.gltf")), "material": "grey"}
    Path("a.json").write_text(json.dumps({"materials": {"grey": {}}, "objects": [moving], "lights": [{}]}))
    film = ["animate", "a.json", *job[1:], "--frames", 3, "--samples", 5, "-o"]
    with scheduler_and_workers(tmp_path, 1) as (address, _):
        assert run(*film, "far/#.exr", "--cluster", address)[0] == run(*film, "near/#.exr")[0] == 0
    far, near = ([read_radiance(Path(folder, f"{k}.exr")) for k in (1, 2, 3)] for folder in ("far", "near"))
    np.testing.assert_allclose(far, near, rtol=1e-5)
    assert far[0].mean() > far[1].mean() > far[2].mean()


@pytest.mark.slow
def test_workers_sample_a_film_to_a_noise_level_as_one_process_does(job, run, tmp_path):
    film = ["animate", *job, "--frames", 2, "--noise", 0.06, "-o"]
    with scheduler_and_workers(tmp_path, 1) as (address, _):
        assert run(*film, "far/#.exr", "--cluster", address)[0] == run(*film, "near/#.exr")[0] == 0
    far, near = ([read_radiance(Path(folder, f"{k}.exr")) for k in (1, 2)] for folder in ("far", "near"))
    np.testing.assert_allclose(far, near, rtol=1e-4)


@pytest.mark.slow
def test_workers_give_the_picture_of_one_process_also_when_one_is_killed(job, run, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "TASK_SECONDS", 0.02)
    scene = renderer.load_scene(lit_box(standing(shutil.copy(BUNNY, tmp_path)), size=32))
    (tmp_path / BUNNY.name).unlink()  # so that no worker can read it
    options = {"samples": 300, "aovs": ["normal"], "device": "cpu"}
    with scheduler_and_workers(tmp_path, 2) as (address, workers), distributed.Client(address) as client:
        film = ["animate", *job, "--frames", 3, "--samples", 5, "-o"]
        assert run(*film, "far/#.exr", "--cluster", address)[0] == run(*film, "near/#.exr")[0] == 0
        for name in ("1.exr", "2.exr", "3.exr"):
            np.testing.assert_allclose(read_radiance(Path("far", name)), read_radiance(Path("near", name)), rtol=1e-5)

        def kill_midway(done, _):
            if done > 100:
                workers[0].kill()

        renderer.render(scene, checkpoint="c", **options | {"samples": 9})
        far = renderer.render(scene, cluster=address, progress=kill_midway, checkpoint="c", resume=True, **options)
        assert workers[0].poll() is not None
        builds = [message for _, message in client.get_events("fieldtrace")]
        assert sorted(map(builds.count, set(builds))) == [2, 2]
        assert not [
            name
            for names in client.run(lambda dask_worker: list(dask_worker.plugins)).values()
            for name in names
            if "fieldtrace" in name
        ]
    near = renderer.render(scene, **options)
    np.testing.assert_allclose(far.color, near.color, rtol=2e-5)
    np.testing.assert_allclose(far.normal, near.normal, atol=1e-4)
    np.testing.assert_array_equal(renderer.render(scene, checkpoint="c", resume=True, **options).color, far.color)


@pytest.mark.slow
def test_a_local_cluster_listens_only_on_loopback_and_leaves_no_process(job, run):
    hosts, children = set(), set()
    with psutil.Popen(
        command(*job, "--samples", 40, "--cluster", "local", "-o", "a.exr"), stderr=subprocess.PIPE
    ) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                children.update(process.children(recursive=True))
                sockets = [found for each in (process, *children) for found in each.net_connections()]
                hosts.update(found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN)
            psutil.wait_procs([process], 0.2)
        assert b"Traceback" not in process.stderr.read()
    assert hosts == {"127.0.0.1"} and not psutil.wait_procs(children, 10)[1]
    assert run(*job, "--samples", 40, "-o", "b.exr")[0] == 0
    np.testing.assert_allclose(read_radiance(Path("a.exr")), read_radiance(Path("b.exr")), rtol=1e-5)


@pytest.mark.slow
def test_an_address_without_a_scheduler_is_named(job, run, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        status, message = run(*job, "--cluster", address := f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert status == 2 and f"{address}: no Dask scheduler" in message
