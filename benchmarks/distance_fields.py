"""Measures the figures for distance fields in docs/performance.md. Run it with nothing else running:

python benchmarks/distance_fields.py [speed] [fast] [neural] [thin] [safety] [paper] [samplers] [--mesh FILE ...]
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import subjects
from PIL import Image
from run import Row, main, whole_process

import renderer
from renderer.core.arrays import unit
from renderer.ddf.evaluation import compare_rays, rays_from_all_sides
from renderer.ddf.ground_truth import Target
from renderer.ddf.settings import make_settings
from renderer.ddf.source import read_source
from renderer.ddf.training import train
from renderer.jobs.bench.sides import NAMES
from renderer.scene.description import Camera
from renderer.scene.framing import pose_camera
from renderer.scene.loading import read_scene
from renderer.scene.shapes import bounds_of, outline
from renderer.world.ray_caster import RayCaster, load_caster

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
    """`render bench scenes/bunny.yaml`. Also draws docs/images/bench.jpg and scaling.png."""
    images = subjects.ROOT / "docs" / "images"
    outputs = ["-o", folder / "a.png", "--plot", images / "scaling.png"]
    whole_process("bench", subjects.ROOT / "scenes" / "bunny.yaml", *outputs, "--json", folder / "a.json")
    figures = json.loads((folder / "a.json").read_text())
    Image.open(folder / "a.png").convert("RGB").reduce(2).save(images / "bench.jpg", quality=88)
    largest = figures["scaling"][-1]
    races = figures["rays"] | {f"random, {largest['triangles'] / 1e6:.1f} M triangles": largest}
    for name, race in (races | {"random, in waves": figures["in_waves"]}).items():
        others = ", ".join(f"{NAMES[key]} {race[key]['speedup']:.2f} x" for key in list(NAMES)[1:] if key in race)
        yield name, f"BVH {race['rays'] / race['bvh']['warm'] / 1e6:.1f} M rays/s; {others}"
    yield (
        "a whole frame",
        ", ".join(f"{NAMES[key]} {figures['frame'][key]['speedup']:.2f} x" for key in figures["images"]),
    )
    yield "memory", ", ".join(f"{NAMES[key]} {size / 1e6:.1f} MB" for key, size in figures["memory_bytes"].items())
    psnrs = {NAMES[key]: errors["psnr_objects"] for key, errors in figures["images"].items()}
    yield "its pixels", ", ".join(f"{name} {psnr:.0f} dB" for name, psnr in psnrs.items())


def fast(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """`render ddf train` and `render ddf eval` with their defaults, and pictures against the mesh's."""
    for mesh in meshes:
        seconds, peak = whole_process("ddf", "train", mesh, "-o", field := folder / "fast.ddf")
        cost = f"{seconds:.0f} s, {peak:.1f} GB, {field.stat().st_size / 1e6:.2f} MB"
        psnrs = " / ".join(f"{decibels(field, mesh, keys, 48):.0f}" for keys in MATERIALS.values())
        yield mesh.name, f"{cost}; {summary(evaluated(field, mesh))}; {psnrs} dB"


def frames_of(files: list[Path], camera: dict[str, object]) -> tuple[float, float]:
    """Of a model and its field, as a bare model is framed and lit: the PSNR without noise, and their ratio in time."""
    pictures, changes = [], {"integrator.guiding": False, "camera.from_file": False} | camera
    scenes, seconds = [renderer.load_scene(file, changes) for file in files], np.zeros((2, 2))
    for seed in range(2):
        frames = [renderer.render(scene, size=(512, 512), samples=32, seed=seed, device="cpu") for scene in scenes]
        pictures.append((frames[0].to_srgb() / 255 - frames[1].to_srgb() / 255)[..., :3])
        seconds[seed] = [frame.seconds["render"] for frame in frames]
    return -10 * np.log10(np.mean(pictures[0] * pictures[1])), seconds[:, 1].min() / seconds[:, 0].min()


def pinholes(field: RayCaster, mesh: RayCaster) -> tuple[float, float]:
    """Of a million steep rays, those that go through: anywhere, and further than 0.5% from a rim or an outline."""
    origins, directions = rays_from_all_sides(mesh.bounds, 4_000_000, np.random.default_rng(0))
    (wanted, normals), side = mesh.intersect(origins, directions), np.ptp(mesh.bounds, axis=0).max()
    is_steep = np.isfinite(wanted) & (abs((normals * directions).sum(axis=1)) > 0.5)
    through = is_steep & (field.intersect(origins, directions)[0] > wanted + 0.02 * side)
    origins, directions, wanted = origins[through], directions[through], wanted[through]
    across = 0.005 * side * unit(np.cross(directions, (0.3, 0.5, 0.8)))
    ring = [np.cos(angle) * across + np.sin(angle) * np.cross(directions, across) for angle in np.arange(8) * np.pi / 4]
    is_inner = np.all(
        [abs(mesh.intersect(origins + off, directions)[0] - wanted) < 0.02 * side for off in ring], axis=0
    )
    return 1e6 * through.sum() / is_steep.sum(), 1e6 * is_inner.sum() / is_steep.sum()


def neural(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """The same for the `neural` preset, with its memory on the device, and a frame against the mesh's."""
    for mesh in meshes:
        field = folder / f"{mesh.stem}.ddf"
        seconds, _ = whole_process("ddf", "train", mesh, "-o", field, "--preset", "neural")
        figures, casters = evaluated(field, mesh, "--resolution", 32), [load_caster(f, "cpu") for f in (field, mesh)]
        sizes = "{:.2f} against {:.1f} MB".format(*(caster.world().bytes / 1e6 for caster in casters))
        rays = (
            f"IoU {figures['hit_iou']:.4f}, {figures['depth_outliers']:.2%} off, {pinholes(*casters)[1]:.0f} pinholes"
        )
        views = " / ".join(f"{figures[f'psnr_{kind}']:.0f}" for kind in ("whole", "near", "worst"))
        pose = pose_camera(Camera(), read_source(mesh), 1)
        camera = {"camera.position": pose.position.tolist(), "camera.look_at": pose.target.tolist()}
        frame = "{:.1f} dB in {:.1f} x".format(*frames_of([mesh, field], camera))
        yield mesh.name, f"{seconds:.0f} s, {sizes}; {rays}; {views} dB; frame {frame}"


def thin(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """Both presets within 0.6 MB. Of a scene, it takes the first mesh with cut-outs and all close around it."""
    for path in meshes:
        parts = read_scene(path).contents.parts
        if holed := [part for part in parts if part.material.alpha_texture]:
            low, high = bounds_of(outline(holed[:1]))
            parts = [part for part in parts if (abs(outline([part]) - (low + high) / 2) < high - low).all()]
        results, target = [], Target(parts, path.name)
        for preset in ("fast", "neural"):
            done = train(parts, path, folder / "thin.ddf", make_settings({"preset": preset, "size": 0.6}), None)
            figures = compare_rays(load_caster(done.path, "cpu"), target, 300_000, np.random.default_rng(0))
            results.append(f"{preset} IoU {figures['hit_iou']:.4f}, {figures['depth_outliers']:.2%} off")
        yield f"a plant in {path.parent.name}" if holed else path.name, "; ".join(results)


def safety(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """What the safety factor trades in a `neural` field of the first mesh. Also draws docs/images/safety.png."""
    from matplotlib.figure import Figure

    field = renderer.train_ddf(meshes[0], folder / "neural.ddf", preset="neural", steps=1500, device="cpu").path
    mesh, rows = load_caster(meshes[0], "cpu"), []
    for factor in (1, 0.99, 0.97, 0.9, 0.7, 0.5, 0.3):
        scene = renderer.load_scene(field, {"objects.0.safety_factor": factor})
        frame = renderer.render(scene, size=(128, 128), samples=4, aovs=["steps", "depth"], device="cpu")
        steps = frame.steps[np.isfinite(frame.depth)].mean()
        rows.append((factor, steps, *pinholes(load_caster(field, "cpu", safety_factor=factor), mesh)))
        yield str(factor), "{1:.1f} steps, {3:.0f} pinholes in a million rays, {2:.0f} with rims".format(*rows[-1])
    figure, (factors, steps, _, holes) = Figure(figsize=(7, 2.8), layout="constrained"), np.transpose(rows)
    for axes, values, label in zip(
        figure.subplots(1, 2), (steps, holes), ("steps of a ray", "pinholes in a million rays"), strict=True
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
    main({run.__name__: run for run in (speed, fast, neural, thin, safety, paper, samplers)}, __doc__)
