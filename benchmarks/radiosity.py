"""Measures radiosity for docs/performance.md. Run it with nothing else running:

    python benchmarks/radiosity.py [rooms] [views] [triangles] [adapting] [traffic] [--mesh FILE ...]

`rooms` includes McGuire's Cornell box if FIELDTRACE_DATA names the folder of public files.
"""

import contextlib
import json
import os
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import subjects
from run import Row, best_times, main, normalised, whole_process

import renderer

CORNELL = subjects.ROOT / "scenes" / "cornell.yaml"
SMALL = {"image.width": 256, "image.height": 256}


def picture(scene: Any, samples: int, solution: Path | None = None, **integrator: Any) -> renderer.Frame:
    loaded = renderer.load_scene(scene, SMALL | {f"integrator.{key}": value for key, value in integrator.items()})
    return renderer.render(loaded, samples=samples, device="cpu", solution=solution)


def solving_time(scene: Any, file: Path) -> float:
    """Without the cache of solutions."""
    os.environ["XDG_CACHE_HOME"] = str(file.parent / f"cache-{time.time_ns()}")
    return picture(scene, 1, file, type="radiosity").seconds["render"]


def rooms(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """The whole process with one sample and compiled kernels; errors over blocks against 128 paths of 40 bounces."""
    scenes: dict[str, Any] = {"cornell.yaml": CORNELL}
    if data := os.environ.get("FIELDTRACE_DATA"):
        box = Path(data) / "scenes" / "cornell_mcguire" / "CornellBox-Original.obj"
        scenes[box.name] = {"camera": {"position": [0, 1, 3.8], "look_at": [0, 1, 0]}, "objects": [{"file": box}]}
    scenes |= {
        f"{path.name} in a box": subjects.lit_box(subjects.standing(normalised(path, folder)[0], smooth=True))
        for path in meshes[:1]
    }
    from renderer.core.cache import cache_folder

    kernels = {"TI_OFFLINE_CACHE_FILE_PATH": str(cache_folder("kernels")), "XDG_CACHE_HOME": str(folder)}
    for index, (name, scene) in enumerate(scenes.items()):
        if isinstance(scene, dict):
            (folder / "room.json").write_text(json.dumps(scene, default=str))
            scene = folder / "room.json"
        file, flags = (
            folder / f"{index}.radiosity",
            ["--integrator", "radiosity", "--samples", 1, "-o", folder / "out.png"],
        )
        whole_process(scene, *flags, "--set", "integrator.cells=16", "--set", "integrator.rays=16", **kernels)
        seconds, peak = whole_process(scene, *flags, "--solution", file, **kernels)
        truth = picture(scene, 128, bounces=40)
        errors = [
            subjects.block_error(picture(scene, 32, file, type="radiosity", display=d).color, truth.color)
            for d in ("gather", "direct", "networks")
        ]
        yield (
            name,
            f"{seconds:.0f} s, {peak:.2f} GB; "
            + "{:.1%} with the gather, {:.1%} without, {:.1%} networks alone".format(*errors),
        )


def views(_: list[Path], folder: Path) -> Iterator[Row]:
    """A new view of the solved Cornell box against direct light alone: 512 x 512, 16 samples."""
    keys = [
        {"integrator.bounces": 1},
        *({"integrator.type": "radiosity", "integrator.display": d} for d in ("direct", "gather")),
    ]
    scenes = [renderer.load_scene(CORNELL, {"camera.position": [0.5, 1.2, 3], **each}) for each in keys]
    direct, *others = best_times(*(lambda s=s: renderer.render(s, samples=16, device="cpu") for s in scenes), rounds=3)
    yield "without and with the gather", "{:.2f} and {:.2f} x direct light".format(*(np.array(others) / direct))


def triangles(_: list[Path], folder: Path) -> Iterator[Row]:
    """A knot of 1,000 and of 1 M triangles in a box."""
    files = [subjects.write_ply(folder / f"{count}.ply", *subjects.knot(count)) for count in (1000, 1_000_000)]
    few, many = (
        solving_time(subjects.lit_box(subjects.standing(file)), file.with_suffix(".radiosity")) for file in files
    )
    yield "1 M against 1,000", f"{many / few:.2f} x the time ({many:.1f} against {few:.1f} s)"


def adapting(_: list[Path], folder: Path) -> Iterator[Row]:
    """The Cornell box after its lamp has moved, and then its short box."""
    import yaml

    scene, file = yaml.safe_load(CORNELL.read_text()), folder / "moving.radiosity"
    fresh = solving_time(scene, file)
    for name, index, place in (("lamp", 7, [0.55, 1.99, 0.5]), ("box", 6, [-0.3, 0.3, 0.55])):
        scene["objects"][index]["translate"] = place
        seconds = solving_time(scene, file)
        error = subjects.block_error(
            picture(scene, 32, file, type="radiosity", display="direct").color, picture(scene, 128, bounces=40).color
        )
        yield (
            name,
            f"{seconds / fresh:.2f} of a fresh solve ({seconds:.1f} against {fresh:.1f} s), {error:.1%} off ungathered",
        )


@contextlib.contextmanager
def counting_copies() -> Iterator[Counter[str]]:
    """The bytes that a GPU would be sent ("h2d") and asked for ("d2h"), and the "launches", counted on any device."""
    from renderer.device.backend import Device

    counts: Counter[str] = Counter()

    def counted(name: str, kind: str, amount: Any) -> Any:
        def method(device: Device, *arguments: Any, **options: Any) -> Any:
            result = original(device, *arguments, **options)
            counts[kind] += amount(device, arguments, result)
            return result

        original = getattr(Device, name)
        return mock.patch.object(Device, name, method)

    # On a GPU, `upload` and `gather` end in `write`.
    with (
        counted("upload", "h2d", lambda device, arguments, _: arguments[0].nbytes * device.is_cpu),
        counted("gather", "h2d", lambda device, _, buffer: buffer.nbytes * device.is_cpu),
        counted("write", "h2d", lambda _, arguments, __: arguments[1].nbytes),
        counted("download", "d2h", lambda _, __, rows: rows.nbytes),
        counted("launch", "launches", lambda *_: 1),
    ):
        yield counts


def traffic(_: list[Path], folder: Path) -> Iterator[Row]:
    """What a fresh solve of the Cornell box and its picture copy, without the launches' arguments."""
    for rays in (1024, 4096):
        scene = renderer.load_scene(CORNELL, {"integrator.type": "radiosity", "integrator.rays": rays})
        with mock.patch("renderer.radiosity.lighting.cache_folder", folder.joinpath), counting_copies() as counts:
            renderer.render(scene, samples=1, device="cpu")
        up, down, launches = counts["h2d"] / 1e6, counts["d2h"] / 1e6, counts["launches"]
        yield f"{rays:,} rays", f"{up + down:.0f} MB: {up:.0f} up and {down:.0f} down, in {launches:,} launches"


if __name__ == "__main__":
    main({run.__name__: run for run in (rooms, views, triangles, adapting, traffic)}, __doc__)
