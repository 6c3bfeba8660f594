import gc
import os
import signal
import sys
from pathlib import Path

import pytest

# Mesa takes longer to compile than to draw these small pictures, and half as long for narrow vectors.
os.environ.setdefault("GALLIVM_PERF", "nopt")
os.environ.setdefault("LP_NATIVE_VECTOR_WIDTH", "128")
if "PYTEST_XDIST_WORKER" in os.environ:
    # The threads of torch and numpy would spin while they wait for a core that the other worker has.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

from fixtures import unavailable  # only now, since it imports numpy


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collecting imports every library. Each full collection of garbage would walk their objects, for half a second."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_works():
    """A shell starts background jobs with it ignored, and their children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def kernels_are_shared(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        if sys.platform == "linux":  # elsewhere a fork is not safe
            from shared_kernels import share_kernels

            share_kernels(folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder, patch)
        yield


@pytest.fixture(scope="session", autouse=True)
def lobes_share_a_kernel():
    """A scene that needs any further lobe gets all of them, and panes, or every such test would compile a kernel."""
    from kernels.world import EVERY_LOBE, Code
    from renderer.world.materials import MaterialPacker

    own = MaterialPacker.code.fget
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            MaterialPacker, "code", property(lambda packer: own(packer) and own(packer) | EVERY_LOBE | Code.GLASS)
        )
        yield


@pytest.fixture(scope="session")
def stand_in(tmp_path_factory):
    """Runs programs on a stand-in for NVIDIA's driver."""
    from stand_in import StandIn

    return StandIn(tmp_path_factory.mktemp("stand-in"))


@pytest.fixture
def auto_takes(tmp_path, monkeypatch):
    """Gives a function that makes these the machine's GPUs, as if they had passed their trial. Nothing is kept."""
    from renderer.device import fallback, hardware, verdicts

    def pretend(*gpus):
        every = [*gpus, *hardware.find("cpu")]
        monkeypatch.setattr(hardware, "find", lambda name: [found for found in every if found.backend == name])
        verdicts._known.update(dict.fromkeys(gpus, True))

    monkeypatch.setattr(verdicts, "cache_folder", lambda name: tmp_path / "cache" / name)
    monkeypatch.setattr(verdicts, "_known", {})
    monkeypatch.setattr(fallback, "_choice", fallback._Choice())
    return pretend


@pytest.fixture
def no_solutions(tmp_path, monkeypatch):
    """An empty cache of radiosity solutions."""
    monkeypatch.setattr("renderer.radiosity.lighting.cache_folder", lambda name: tmp_path / "cache" / name)


@pytest.fixture
def cpu():
    """The CPU back end, running."""
    from renderer.device.backend import select_device

    return select_device("cpu")


@pytest.fixture(scope="session")
def data():
    """The folder of public test files."""
    folder = os.environ.get("FIELDTRACE_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("FIELDTRACE_DATA does not name the folder of public test files")
    return Path(folder)


@pytest.fixture(scope="session")
def tiles(tmp_path_factory):
    """A small slab of five colours, in air."""
    import numpy as np

    from renderer.scene.print_grids import make_print, write_print

    x, _, z = np.indices((36, 20, 18))
    write_print(
        path := tmp_path_factory.mktemp("tiles") / "tiles.zip", make_print(np.pad(1 + (x // 12 + z // 9 * 3) % 5, 1))
    )
    return path


@pytest.fixture(scope="session")
def barely_fitted_tiles(tiles):
    """For tests that need a fitted volume's file, however poor the fit."""
    import renderer

    return renderer.fit_volume(tiles, tiles.with_name("barely.volume"), steps=2)


@pytest.fixture(scope="session")
def fitted_tiles(tiles):
    import renderer

    return renderer.fit_volume(tiles, tiles.with_suffix(".volume"), steps=450)
