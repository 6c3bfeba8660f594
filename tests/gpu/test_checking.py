"""`render devices --check`, and the trial by which `auto` comes to trust a GPU."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from fixtures import command
from stand_in import ROOT

from renderer.core.cache import kernel_cache_folder
from renderer.device import trial, verdicts
from renderer.device.hardware import Hardware
from renderer.device.trial import Outcome, Trial, compared

CARD = Hardware("cuda", "a card", driver="CUDA 12.4")
PICTURE = np.random.default_rng(0).uniform(0.5, 1, (20, 20, 3))


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        (PICTURE * 1.005, None),
        (np.where(np.arange(400).reshape(20, 20, 1) == 7, 1e4, PICTURE), None),
        (PICTURE * 0.8, "100% of its values differ from the CPU's by more than 1%, and it is 20% too low on the whole"),
        (np.concatenate([PICTURE[:15], 1.1 * PICTURE[15:]]), "25% of its values differ from the CPU's by more than 1%"),
        (0 * PICTURE, "all its values are zero, and the CPU's are not"),
        (np.where(np.arange(20)[:, None, None] == 0, np.nan, PICTURE), "5.0% of its values are NaN or infinite"),
    ],
)
def test_what_is_wrong_is_said_in_words(values, problem):
    assert compared(Outcome("a", tolerance=0.01, values=values), Outcome("a", values=PICTURE)).problem == problem


FATES = """
import json, os, signal, sys, time
import numpy as np
def log(**entry):
    print(json.dumps(entry), file=open("log.jsonl", "a"), flush=True)
for name in ("crash", "hang", "killed", "fine"):
    if name not in json.loads(sys.argv[1])["done"]:
        log(begun=name)
        if name == "hang":
            time.sleep(99)
        if name != "fine":
            print("the driver's complaint", flush=True)
            os.kill(os.getpid(), signal.SIGSEGV if name == "crash" else signal.SIGKILL)
        np.save("fine.npy", [1.0])
        log(name=name)
"""


@pytest.mark.slow
def test_a_crash_or_a_hang_costs_only_its_own_case(monkeypatch):
    monkeypatch.setattr(trial, "CHILD", [sys.executable, "-c", FATES])
    monkeypatch.setattr(trial, "PATIENCE_SECONDS", 5)
    with Trial(CARD) as running:
        crash, hang, killed, fine = running.outcomes()
    assert crash.problem == "it crashed (Segmentation fault); its last words: the driver's complaint"
    assert hang.problem.startswith("it hung") and (fine.problem, fine.values) == (None, [1.0])
    assert [outcome.is_passing for outcome in (crash, hang, killed)] == [False, False, True]


def test_a_verdict_holds_for_one_driver_and_a_passing_problem_leaves_none(auto_takes):
    assert verdicts.remember(CARD, [Outcome("meshes", "the card is full", is_passing=True)])
    assert verdicts.remembered(CARD) is None
    verdicts.remember(CARD, [Outcome("meshes"), Outcome("volumes", "it crashed")])
    assert verdicts.remembered(CARD) == "volumes: it crashed"
    assert verdicts.remembered(replace(CARD, driver="CUDA 12.5")) is None
    verdicts.remember(CARD, [Outcome("meshes")])
    assert verdicts.remembered(CARD) == ""
    verdicts._file_of(CARD).write_text("[")
    assert verdicts.remembered(CARD) is None


@pytest.fixture
def new_user(tmp_path):
    """The environment of one who has tried no device yet, though the kernels may be compiled."""
    return {"XDG_CACHE_HOME": str(tmp_path / "cache"), "TI_OFFLINE_CACHE_FILE_PATH": str(kernel_cache_folder())}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("driver", "backend", "said"),
    [
        ([], "cuda", ""),
        (["-u", "MOCK_RUN"], "cpu", "meshes: all its values are zero"),
        (["MOCK_RUN=false", "MOCK_DIR={folder}"], "cpu", "meshes: its driver has failed"),
    ],
    ids=["sound", "computes nothing", "refuses kernels"],
)
def test_auto_tries_a_new_gpu_once_and_takes_it_only_if_it_is_right(
    stand_in, new_user, tmp_path, driver, backend, said
):
    changes = ["env", *(word.format(folder=tmp_path) for word in driver)]
    flags = ["--size", "16x16", "--samples", 1, "-o", tmp_path / "box.png", "--stats", tmp_path / "stats.json"]
    for is_first in (True, False):
        run = stand_in.run([*changes, *command(ROOT / "scenes" / "cornell.yaml", *flags)], **new_user)
        assert run.status == 0, run.errors
        assert json.loads((tmp_path / "stats.json").read_text())["device"] == backend
        assert ("tried once" in run.errors) == is_first
        assert said in run.errors and run.errors.count("is not used") == bool(said)
    listed = stand_in.run(command("devices"), **new_user).output.splitlines()
    assert [line.split()[0] for line in listed if line.endswith("<- auto")] == [backend]
    assert said in listed[0]


@pytest.mark.slow
def test_the_check_passes_every_kind_of_scene_on_cuda_and_reports_it(stand_in, new_user, tmp_path):
    run = stand_in.run(
        command("devices", "--check", "--device", "cuda", "--json", tmp_path / "report.json"), **new_user
    )
    print(run.output)
    assert run.status == 0, run.output + run.errors
    report = json.loads((tmp_path / "report.json").read_text())
    cpu, cuda = report["devices"]
    assert report["ok"] and (cpu["backend"], cuda["backend"], cuda["driver"]) == ("cpu", "cuda", "CUDA 12.4")
    cases = {case["name"]: case for case in cuda["cases"]}
    assert cases.keys() >= {"meshes", "distance fields", "point clouds", "volumes", "radiosity", "torch fields"}
    assert all(case["agreement"] > 0.97 and case["seconds"] > 0 for case in cases.values())
    assert 0 < cases["meshes"]["paths_per_second"] < cpu["cases"][0]["paths_per_second"]
    assert stand_in.run(command("devices"), **new_user).output.splitlines()[0].endswith("<- auto")


@pytest.mark.slow
def test_the_check_fails_for_a_device_that_does_not_start_and_auto_remembers(auto_takes, monkeypatch, tmp_path, capsys):
    from renderer.checking import report
    from renderer.cli import run

    auto_takes(broken := Hardware("metal" if sys.platform != "darwin" else "cuda", "a broken GPU"))
    monkeypatch.setattr(report, "Trial", lambda found: Trial(found, ["none of them"]))
    assert run(["devices", "--json", str(tmp_path / "report.json")]) == 1
    assert "a broken GPU) FAILS at starting" in capsys.readouterr().out
    assert "did not start" in json.loads((tmp_path / "report.json").read_text())["devices"][1]["cases"][0]["problem"]
    assert "did not start" in verdicts.remembered(broken)
