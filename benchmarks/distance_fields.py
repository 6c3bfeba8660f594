"""Measures the figures for distance fields in docs/performance.md. Run it with nothing else running:

python benchmarks/distance_fields.py [speed] [fast] [neural] [safety] [paper] [samplers] [--mesh FILE ...]
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import subjects
from run import Row, main, whole_process

import renderer
from renderer.ddf.evaluation import rays_from_all_sides
from renderer.world.ray_caster import load_caster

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


def frame_seconds(file: Path) -> float:
    """The best of three, as a bare model is framed and lit."""
    scene = renderer.load_scene(file, {"integrator.guiding": False, "camera.from_file": False})
    frames = [renderer.render(scene, size=(512, 512), samples=8, device="cpu") for _ in range(3)]
    return min(frame.seconds["render"] for frame in frames)


def neural(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """The same for the `neural` preset, with its memory on the device and the time of a frame over the mesh's."""
    for mesh in meshes:
        seconds, _ = whole_process("ddf", "train", mesh, "-o", field := folder / "neural.ddf", "--preset", "neural")
        figures, size = evaluated(field, mesh, "--resolution", 64), load_caster(field, "cpu").world().bytes / 1e6
        rays = f"IoU {figures['hit_iou']:.4f}, {figures['depth_outliers']:.2%} of depths off"
        views = " / ".join(f"{figures[f'psnr_{kind}']:.0f}" for kind in ("whole", "near", "worst"))
        slowness = frame_seconds(field) / frame_seconds(mesh)
        yield mesh.name, f"{seconds:.0f} s, {size:.2f} MB; {rays}; {views} dB; frame {slowness:.1f} x"


def safety(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """What the safety factor trades in a `neural` field of the first mesh. Also draws docs/images/safety.png."""
    from matplotlib.figure import Figure

    field = renderer.train_ddf(meshes[0], folder / "neural.ddf", preset="neural", steps=1500, device="cpu").path
    mesh, rows = load_caster(meshes[0], "cpu"), []
    rays = rays_from_all_sides(mesh.bounds, 2_000_000, np.random.default_rng(0))
    wanted, normals = mesh.intersect(*rays)
    is_steep, side = (
        np.isfinite(wanted) & (abs((normals * rays[1]).sum(axis=1)) > 0.5),
        np.ptp(mesh.bounds, axis=0).max(),
    )
    for factor in (1, 0.99, 0.97, 0.9, 0.7, 0.5, 0.3):
        errors = (
            load_caster(field, "cpu", safety_factor=factor).intersect(*rays)[0][is_steep] - wanted[is_steep]
        ) / side
        scene = renderer.load_scene(field, {"objects.0.safety_factor": factor})
        frame = renderer.render(scene, size=(128, 128), samples=4, aovs=["steps", "depth"], device="cpu")
        rows.append(
            (factor, frame.steps[np.isfinite(frame.depth)].mean(), 1e6 * np.mean(errors > 0.02), np.median(abs(errors)))
        )
        yield str(factor), "{1:.1f} steps, {2:.0f} pinholes in a million rays, median error {3:.3%}".format(*rows[-1])
    figure, (factors, steps, pinholes, _) = Figure(figsize=(7, 2.8), layout="constrained"), np.transpose(rows)
    for axes, values, label in zip(
        figure.subplots(1, 2), (steps, pinholes), ("steps of a ray", "pinholes in a million rays"), strict=True
    ):
        axes.plot(factors, values, "o-")
        axes.set(xlabel="safety factor", ylabel=label, ylim=(0, None))
    figure.savefig(subjects.ROOT / "docs" / "images" / "safety.png", dpi=90)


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
    main({run.__name__: run for run in (speed, fast, neural, safety, paper, samplers)}, __doc__)
