"""Nothing leaks, little is copied, and a device that is too small says so."""

import json
import threading
from dataclasses import replace

import numpy as np
import psutil
import pytest
from fixtures import command, unavailable
from stand_in import ROOT

import renderer
from kernels import copying
from renderer.core.cache import kernel_cache_folder
from renderer.core.errors import DeviceError
from renderer.device import hardware, memory
from renderer.device.backend import select_device
from renderer.io.images.pictures import read_radiance

CORNELL, BUNNY = (ROOT / "scenes" / name for name in ("cornell.yaml", "bunny.yaml"))


@pytest.fixture
def vulkan():
    if not hardware.find("vulkan"):
        unavailable("there is no Vulkan device; Debian's mesa-vulkan-drivers has a software one")
    yield select_device("vulkan")
    select_device("cpu")


def move_rows(name):
    import numpy as np

    from renderer.device import memory
    from renderer.device.backend import select_device

    device, rng, usual = select_device(name), np.random.default_rng(0), memory.STAGED_BYTES
    memory.STAGED_BYTES = 160
    try:
        for shape, dtype in (((50,), np.int32), ((50, 3), np.float32)):
            rows = rng.integers(1, 99, shape).astype(dtype)
            buffer = device.upload(rows.copy())
            device.write(buffer, rows[:5] + dtype(100), 20)
            device.clear(buffer, 2)
            rows[20:25], rows[:2] = rows[:5] + 100, 0
            np.testing.assert_array_equal(device.download(buffer), rows, strict=True)
            np.testing.assert_array_equal(device.download(buffer, 7, 18), rows[18:25], strict=True)
            assert len(buffer) == 50 and buffer.nbytes == rows.nbytes
    finally:
        memory.STAGED_BYTES = usual


def test_rows_are_written_cleared_and_read_on_every_back_end(stand_in, vulkan):
    move_rows("vulkan")
    move_rows("cpu")
    run = stand_in.call(move_rows, "cuda")
    assert run.status == 0, run.errors
    assert run.traffic()["h2d"] == (50 + 5) * 4 * (1 + 3)


def test_a_numpy_array_is_no_kernel_argument_on_a_gpu(vulkan):
    with pytest.raises(TypeError, match="numpy array"):
        vulkan.launch(copying.clear_rows, 4, np.ones(4, np.int32))


@pytest.mark.parametrize("is_elsewhere", [False, True], ids=["same thread", "another thread"])
def test_vulkan_frees_a_buffer_that_is_dropped_before_its_launch_has_ended(vulkan, is_elsewhere):
    """Mesa's device has the process's own memory."""

    def megabytes_after(rounds):
        for _ in range(rounds):
            held = [vulkan.zeros(2**20, np.float32, 4)]
            vulkan.clear(held[0])
            if is_elsewhere:
                (thread := threading.Thread(target=held.clear)).start()
                thread.join()
            held.clear()
        return psutil.Process().memory_info().rss / 1e6

    assert -megabytes_after(3) + megabytes_after(20) < 5 * 17


def test_a_buffer_beyond_vulkans_limit_is_refused_by_its_size(vulkan):
    rows = vulkan.hardware.largest_buffer // 16 + 1
    with pytest.raises(DeviceError, match=r"needs a buffer of [\d.]+ [MG]B, and the device allows [\d.]+ [MG]B"):
        vulkan.zeros(rows, np.float32, 4)


def test_auto_goes_on_with_the_cpu_when_a_buffer_is_beyond_the_limit(vulkan, auto_takes, caplog):
    auto_takes(replace(vulkan.hardware, software=False, largest_buffer=100))
    scene = renderer.load_scene(CORNELL)
    frames = [renderer.render(scene, size=(8, 8), samples=1, device=name) for name in ("auto", None, "auto", "cpu")]
    assert [frame.device for frame in frames] == ["cpu"] * 4
    np.testing.assert_array_equal(frames[0].color, frames[-1].color)
    assert len(caplog.messages) == 1 and "going on with the CPU" in caplog.text
    with pytest.raises(renderer.InputError, match="the device allows"):
        renderer.render(scene, size=(8, 8), samples=1, device="vulkan")


def test_work_on_a_device_that_has_been_replaced_is_refused(vulkan):
    stale = vulkan.zeros(4, np.int32)
    select_device("cpu")
    with pytest.raises(DeviceError, match="another device has been started"):
        vulkan.download(stale)


def test_sizes_are_told_in_their_unit():
    assert [memory.in_units(size) for size in (8, 134e6, 4.29e9)] == ["1 MB", "134 MB", "4.3 GB"]


def orbit(scene, frames, layer):
    from pathlib import Path

    from stand_in import live_bytes, mark

    from renderer.viewer import core

    core.FRAME_SECONDS = 1e9  # so that no moment of a busy machine lowers the resolution
    viewer, live = core.Viewer(Path(scene), {}, "cuda", (1280, 720)), []
    viewer.options.layer = layer
    for frame in range(-2, frames):
        mark("moving" if frame >= 0 else "beginning")
        viewer.rig.orbit(0.01, 0)
        shape = viewer.step().shape
        live += [live_bytes()] * (frame >= 0)
    mark("ending")
    return live, shape


@pytest.mark.slow
@pytest.mark.parametrize(("layer", "frames"), [("color", 300), ("depth", 20)])
def test_a_moving_720p_view_keeps_its_memory_sends_its_settings_and_gets_its_bytes(stand_in, layer, frames):
    run = stand_in.call(orbit, BUNNY, frames, layer, dry=True)
    (live, shape), traffic = run.result, run.traffic("moving")
    assert shape == [720, 1280, 3] and len(set(live)) == 1
    assert 3 <= traffic["d2h"] / frames / (1280 * 720) < 3.1
    assert 0 < traffic["h2d"] / frames < 200
    assert traffic["alloc"] / frames < 10_000  # the kernels' arguments


def use_and_drop(job, folder):
    import gc
    import shutil
    from pathlib import Path

    from stand_in import ROOT, live_bytes

    import renderer
    from renderer.cli import run
    from renderer.viewer.core import Viewer

    scene, live = Path(shutil.copy(ROOT / "scenes" / "cornell.yaml", folder)), []
    viewer = Viewer(scene, {"image.samples": 2}, "cuda", (32, 24))
    gc.disable()  # what is dropped must go at once, not when the host happens to collect
    for number in range(4):
        if job == "scenes":
            renderer.render(renderer.load_scene(scene), size=(32 + number, 24), samples=2, aovs=["depth"])
        elif job == "films":
            flags = ["--frames", str(2 + number), "--size", "16x16", "--samples", "1", "--device", "cuda"]
            assert run(["animate", str(scene), *flags, "-o", f"{folder}/film.gif"]) == 0
        else:
            viewer.stage.load(None)
            viewer.rig.orbit(0.1, 0)
            viewer.frame()
            viewer.focus(0.5, 0.5)
        live.append(live_bytes())
    return live


@pytest.mark.slow
@pytest.mark.parametrize("job", ["scenes", "films", "reloads"])
def test_work_that_is_done_leaves_nothing_on_the_card(stand_in, job, tmp_path):
    live = stand_in.call(use_and_drop, job, tmp_path).result
    assert len(set(live[1:])) == 1


@pytest.mark.slow
def test_a_card_that_is_too_small_gets_one_message_and_auto_then_takes_the_cpu(stand_in, tmp_path):
    output, stats, kept = tmp_path / "large.exr", tmp_path / "stats.json", {"XDG_CACHE_HOME": str(tmp_path)}
    words = command(CORNELL, "--size", "1200x1100", "--samples", 1, "--set", "integrator.bounces=0", "-o", output)
    small = kept | {"MOCK_VRAM_MB": "20", "TI_OFFLINE_CACHE_FILE_PATH": str(kernel_cache_folder())}
    named = stand_in.run([*words, "--device", "cuda"], **small)
    assert named.status == 2 and not output.exists() and not named.output
    (message,) = named.errors.splitlines()
    assert message.startswith("error: device cuda (Mock sm_86): its memory is too small") and "21 MB more" in message

    automatic = stand_in.run([*words, "--stats", stats], **small)
    assert automatic.status == 0, automatic.errors
    assert automatic.errors.count("its memory is too small") == automatic.errors.count("going on with the CPU") == 1
    assert json.loads(stats.read_text())["device"] == "cpu" and read_radiance(output).max() == 20


def enlarge_the_view(scene):
    from pathlib import Path

    from renderer.device import verdicts
    from renderer.viewer import core

    verdicts.remembered = lambda _: ""
    viewer, backends = core.Viewer(Path(scene), {"integrator.bounces": 0}, "auto", (32, 24)), []
    for viewer.size in ((32, 24), (800, 600)):
        brightest = float(viewer.frame().color.max())
        backends.append((viewer.exposure.setup.world.device.hardware.backend, brightest))
    return backends


@pytest.mark.slow
def test_a_viewer_that_outgrows_the_card_goes_on_with_the_cpu(stand_in):
    assert stand_in.call(enlarge_the_view, CORNELL, MOCK_VRAM_MB="12").result == [["cuda", 20], ["cpu", 20]]
