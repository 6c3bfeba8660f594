"""What can be counted of the GPU's work without one, for docs/performance.md. It needs what the GPU tests need:

python benchmarks/gpu.py [registers] [lanes] [viewer]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import subjects
from run import Row, main

sys.path.append(str(subjects.ROOT / "tests" / "support"))
from stand_in import StandIn
from variants import assemble

SCENES = subjects.ROOT / "scenes"
SIZE, WARP = (1280, 720), 32


def _compile(code: int) -> None:
    from variants import arguments_of

    from kernels.integrators.fused import add_samples
    from kernels.world import Code
    from renderer.device.backend import select_device

    add_samples(*arguments_of(select_device("cuda"), add_samples, {"code": Code(code)}))


def registers(_: list[Path], folder: Path) -> Iterator[Row]:
    """Of the path kernel, by ptxas for sm_86."""
    from kernels.world import EVERY_LOBE

    stand_in = StandIn(folder)
    codes = {"plain": 0, "textures, glass and spheres": 1, "those and media": 9, "those, fields and clouds": 15}
    codes |= {"panes and nested glass": 17, "panes, glowing media and every lobe": 57 | int(EVERY_LOBE)}
    for name, code in codes.items():
        *_, module = (words[2] for words in stand_in.call(_compile, code, dry=True).lines() if words[0] == "module")
        found = assemble(module)
        yield name, f"{found.registers} registers, {found.spilled_bytes} bytes spilled"


def _segments(path: Path, samples: int) -> np.ndarray:
    """(places, samples): how many segments each path of a picture has, in the order of the kernel's places."""
    from renderer.device.backend import select_device
    from renderer.integrators.path import PathIntegrator
    from renderer.integrators.tracer import Tracer
    from renderer.scene.framing import pose_camera
    from renderer.scene.loading import read_scene
    from renderer.world.building import world_on

    # isort: split
    from kernels.integrators import staged

    scene, device = read_scene(path, {"image.width": SIZE[0], "image.height": SIZE[1]}), select_device("cpu")
    described, world = scene.description, world_on(device, scene.contents)
    pose = pose_camera(described.camera, scene.contents.parts, SIZE[0] / SIZE[1])
    settings = Tracer(PathIntegrator(world, described.integrator), (described.camera, pose), described.image).settings
    count = SIZE[0] * SIZE[1]
    buffer, segments = device.zeros(count * staged.STATE.itemsize // 4, np.int32), np.zeros((count, samples), int)
    for sample in range(samples):
        device.launch(staged.start, count, 0, sample, 1, settings, buffer)
        while (is_alive := buffer.view(staged.STATE)["path"]["ray"]["t_max"] > 0).any():
            segments[:, sample] += is_alive
            for kernel in (staged.intersect, staged.shade):
                device.launch(kernel, count, *world.arguments, settings, buffer)
    return segments


def lanes(_: list[Path], folder: Path) -> Iterator[Row]:
    """The share of a warp's lanes that have a path to follow, in one launch over a 720p picture."""
    from kernels.integrators.fused import FEWEST_THREADS, PATHS_PER_THREAD

    for name in ("bunny.yaml", "cornell.yaml", "materials.yaml"):
        segments = _segments(SCENES / name, 16)
        for samples in (1, 16):
            own, places = (
                segments[:, :samples],
                max(min(len(segments) // FEWEST_THREADS, PATHS_PER_THREAD // samples), 1),
            )
            waiting = own.reshape(-1, WARP, samples).max(axis=1).sum()
            padded = np.pad(own.sum(axis=1), (0, -len(own) % (2 * WARP * places)))
            regenerating = padded.reshape(places, -1, WARP).sum(axis=0).max(axis=1).sum()
            shares = [own.sum() / (WARP * rounds) for rounds in (regenerating, waiting)]
            yield f"{name}, {samples} to a pixel", f"{shares[0]:.0%} busy, against {shares[1]:.0%} without regeneration"


def _orbit(scene: str, size: list[int], frames: int) -> tuple[list[float], list[int]]:
    import time
    from pathlib import Path

    from stand_in import live_bytes, mark

    from renderer.viewer.core import Viewer
    from renderer.viewer.display import as_columns

    view, seconds, live = Viewer(Path(scene), {}, "cuda", (size[0], size[1])), [], []
    for frame in range(-10, frames):
        mark("moving" if frame >= 0 else "beginning")
        began = time.perf_counter()
        view.rig.orbit(0.01, 0)
        assert list(as_columns(view.step()).shape) == size or frame < 0
        seconds.append(time.perf_counter() - began)
        live.append(live_bytes())
    mark("ending")
    return seconds[10:], live[10:]


def viewer(_: list[Path], folder: Path) -> Iterator[Row]:
    """300 moving frames of the bunny at 720p, with kernels that cost nothing, up to the pixels that GGUI is given."""
    run = StandIn(folder).call(_orbit, SCENES / "bunny.yaml", SIZE, frames := 300, dry=True)
    (seconds, live), traffic = run.result, run.traffic("moving")
    yield "the host's share", f"{1 / np.mean(seconds):.0f} frames/s (slowest 1%: {1 / np.quantile(seconds, 0.99):.0f})"
    down, up, arguments = (traffic[key] / frames for key in ("d2h", "h2d", "args"))
    yield "to the host", f"{down / np.prod(SIZE):.2f} bytes a pixel"
    yield "to the device", f"{up:.0f} bytes of settings and {arguments:.0f} of arguments a frame"
    yield "device memory", f"{min(live) / 1e6:.1f} to {max(live) / 1e6:.1f} MB"


if __name__ == "__main__":
    main({run.__name__: run for run in (registers, lanes, viewer)}, __doc__)
