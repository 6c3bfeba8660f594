"""Measures the figures for distance fields in docs/performance.md. Run it with nothing else running:

python benchmarks/distance_fields.py [speed] [fast] [paper] [samplers] [--mesh FILE ...]
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import subjects
from run import Row, main, whole_process

import renderer

MATERIALS = {"porcelain": {}, "mirror": {"type": "metal"}, "glass": {"type": "glass"}}


def evaluated(field: Path, mesh: Path, *options: object) -> dict[str, float]:
    report = field.with_suffix(".json")
    whole_process("ddf", "eval", field, mesh, "--json", report, *options)
    return json.loads(report.read_text())


def summary(figures: dict[str, float]) -> str:
    return (
        f"IoU {figures['hit_iou']:.4f}, {figures['depth_outliers']:.2%} of depths off, "
        f"normals {figures['normal_error_median']:.1f} degrees, "
        f"Chamfer {figures['chamfer'] * 1e3:.3f}e-3 (floor {figures['chamfer_floor'] * 1e3:.3f}e-3)"
    )


def decibels(field: Path, mesh: Path, material: dict[str, str], samples: int) -> float:
    """In the bunny's scene, as PNGs would show them, with the noise taken out as in `render bench`."""
    changes, pictures = {"materials.porcelain": material} if material else {}, []
    for file in (mesh, field):
        placed = {"objects.0": {"file": file.resolve(), "material": "porcelain", "fit": 1}}
        scene = renderer.load_scene(subjects.ROOT / "scenes" / "bunny.yaml", changes | placed)
        frames = [renderer.render(scene, size=(240, 180), samples=samples, seed=seed, device="cpu") for seed in (0, 1)]
        pictures.append(np.array([frame.to_srgb() / 255 for frame in frames]))
    return -10 * np.log10(np.mean(np.prod(pictures[0] - pictures[1], axis=0)))


def speed(_: list[Path], folder: Path) -> Iterator[Row]:
    """`render bench scenes/bunny.yaml`. Also draws docs/images/scaling.png."""
    outputs = ["-o", folder / "a.png", "--plot", subjects.ROOT / "docs" / "images" / "scaling.png"]
    whole_process("bench", subjects.ROOT / "scenes" / "bunny.yaml", *outputs, "--json", folder / "a.json")
    figures = json.loads((folder / "a.json").read_text())
    largest = figures["scaling"][-1]
    races = figures["rays"] | {f"random, {largest['triangles'] / 1e6:.1f} M triangles": largest}
    for name, race in (races | {"random, one at a time": figures["one_at_a_time"]}).items():
        rates = [race["rays"] / race[side]["warm"] / 1e6 for side in ("ddf", "bvh")]
        yield name, "{:.2f} x the BVH ({:.1f} against {:.1f} M rays/s)".format(race["speedup"], *rates)
    yield "a whole frame", f"{figures['frame']['speedup']:.2f} x"
    yield "memory", "{:.1f} against {:.1f} MB".format(*(figures["memory_bytes"][side] / 1e6 for side in ("ddf", "bvh")))


def fast(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """`render ddf train` and `render ddf eval` with their defaults, and pictures against the mesh's."""
    for mesh in meshes:
        seconds, peak = whole_process("ddf", "train", mesh, "-o", field := folder / "fast.ddf")
        cost = f"{seconds:.0f} s, {peak:.1f} GB, {field.stat().st_size / 1e6:.2f} MB"
        psnrs = " / ".join(f"{decibels(field, mesh, keys, 48):.0f}" for keys in MATERIALS.values())
        yield mesh.name, f"{cost}; {summary(evaluated(field, mesh))}; {psnrs} dB"


def paper(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """The 8 x 512 network after 150 s of training."""
    for mesh in meshes:
        done = renderer.train_ddf(mesh, folder / "paper.ddf", preset="paper", time_limit=150, device="cpu")
        yield (
            f"{mesh.name}, {done.steps} steps",
            summary(evaluated(done.path, mesh, "--rays", 5000, "--resolution", 32)),
        )


def samplers(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """The paper's comparison with a 4 x 128 network: each seed's figures, by the number of training samples."""
    for mesh in meshes:
        for steps in (500, 4000):
            for sampler in ("surface", "random", "pov"):
                results = []
                for seed in range(2):
                    options = {"width": 128, "depth": 4, "steps": steps, "sampler": sampler, "seed": seed}
                    path = renderer.train_ddf(mesh, folder / "small.ddf", preset="paper", device="cpu", **options).path
                    results.append(evaluated(path, mesh))
                chamfers, ious = ([figures[key] for figures in results] for key in ("chamfer", "hit_iou"))
                label = f"{mesh.name}, {steps * 512 / 1e6:.2f} M, {sampler}"
                yield label, f"Chamfer {np.round(np.multiply(chamfers, 1e3), 2)}e-3, IoU {np.round(ious, 3)}"


if __name__ == "__main__":
    main({run.__name__: run for run in (speed, fast, paper, samplers)}, __doc__)
