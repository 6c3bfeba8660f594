"""Measures point clouds and reconstruction for docs/performance.md. Run it with nothing else running:

    python benchmarks/points.py [winding] [tracing] [memory] [refining] [relighting] [photographs] [--mesh FILE ...]

`refining` needs the extra [bench], and `photographs` the folder of public files in FIELDTRACE_DATA.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import captures
import numpy as np
import scans
import subjects
from run import Row, best_times, main, normalised, whole_process

import renderer

POINTS = 200_000


def winding(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """200,000 points and as many queries, half in the box and half near the surface, against libigl's defaults."""
    import igl

    for path in meshes:
        rng, mesh = np.random.default_rng(0), normalised(path, folder)[1:]
        samples, more = (scans.sample_mesh(*mesh, count) for count in (POINTS, 10 * POINTS))
        near = scans.sample_mesh(*mesh, POINTS // 2, seed=1).points + rng.normal(0, 0.02, (POINTS // 2, 3))
        queries = rng.permutation(np.vstack([rng.uniform(-1.1, 1.1, near.shape), near]))
        cloud, larger = (renderer.PointCloud(*points, device="cpu") for points in (samples, more))
        indices, children, _, _ = igl.octree(samples.points)
        tree = (indices, children, *igl.fast_winding_number_precompute(*samples, indices, children, 2))
        runs = [
            lambda s=samples, q=queries: renderer.PointCloud(*s, device="cpu").winding_number(q),
            lambda s=samples, q=queries: igl.fast_winding_number(*s, q),
            lambda c=cloud, q=queries: c.winding_number(q),
            lambda s=samples, t=tree, q=queries: igl.fast_winding_number(*s, *t, q),
            lambda c=larger, q=queries: c.winding_number(q),
        ]
        own, peer, own_queries, peer_queries, tenfold = best_times(*runs, rounds=2)
        exact = scans.direct_sum(samples, queries[:500])
        errors = [np.abs(run()[:500] - exact).mean() for run in runs[:2]]
        yield f"{path.name}, mean error", f"{errors[0]:.4f} (libigl: {errors[1]:.4f})"
        yield "with the tree's build", f"{peer / own:.1f} x libigl ({own:.2f} against {peer:.2f} s)"
        yield (
            "queries alone",
            f"{peer_queries / own_queries:.1f} x libigl ({own_queries:.2f} against {peer_queries:.2f} s)",
        )
        yield "2 M points", f"{tenfold / own_queries:.2f} x the time for each query"


def tracing(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """200,000 bare points in a lit box against their mesh: 256 x 256, 5 bounces, blocks of 16 x 16."""
    for path in meshes:
        file, *mesh = normalised(path, folder)
        cloud = scans.write_cloud(folder / "cloud.ply", scans.sample_mesh(*mesh, POINTS).points)
        placed = {key: value for key, value in subjects.standing(cloud).items() if key != "smooth"} | {"type": "points"}
        began = time.perf_counter()
        scenes = [renderer.load_scene(subjects.lit_box(item)) for item in (placed, subjects.standing(file))]
        renderer.render(scenes[0], samples=1, device="cpu")
        ready = time.perf_counter() - began
        own, peer = best_times(*(lambda s=s: renderer.render(s, samples=16, device="cpu") for s in scenes), rounds=3)
        error = subjects.block_error(*(renderer.render(s, samples=64).color for s in scenes))
        yield (
            path.name,
            f"first picture in {ready:.1f} s, {own / peer:.2f} x the mesh's time, {error:.2%} off over blocks",
        )


def memory(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """`render cloud.ply` with 5 M bare points and colours, the whole process."""
    points = scans.sample_mesh(*normalised(meshes[0], folder)[1:], 5_000_000).points
    cloud = scans.write_cloud(folder / "large.ply", points, colors=128 + 100 * np.sin(20 * points))
    seconds, peak = whole_process(cloud, "-o", folder / "out.png", "--samples", 4)
    yield "5 M points", f"{peak:.2f} GB, {seconds:.0f} s"


def _noisy_cloud(mesh: list[np.ndarray], capture: Path) -> tuple[Path, np.ndarray]:
    points = scans.damaged(scans.sample_mesh(*mesh, 30_000).points, noise=0.005, holes=8)
    return scans.write_cloud(capture / "cloud.ply", points), points


def refining(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """40 renders of 400 x 400 without masks, and 30,000 points with 0.5% noise and 8 holes. Chamfer distances."""
    from scipy.spatial import KDTree

    for path in meshes:
        mesh = normalised(path, folder)[1:]
        capture = captures.photograph(captures.textured(folder, *mesh), folder / path.stem, samples=12)
        cloud, points = _noisy_cloud(mesh, capture)
        start = captures.chamfer(captures.surface_of(cloud), mesh)
        # The peer gets the true normals, which we do not, and the best of its settings.
        truth = scans.sample_mesh(*mesh, POINTS)
        normals = truth.normals[KDTree(truth.points).query(points)[1]]
        settings = [(depth, samples) for depth in (6, 8) for samples in (1.5, 5, 12)]
        peer = min(captures.chamfer(captures.screened_poisson(points, normals, *each), mesh) for each in settings)
        done = renderer.reconstruct(capture, folder / "out.points", device="cpu")
        end = captures.chamfer(captures.surface_of(done.path), mesh)
        yield path.name, f"{end:.5f} in {done.seconds:.0f} s, {1 - end / start:.0%} below the start's {start:.5f}"
        yield "screened Poisson", f"{peer:.5f}"


def relighting(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """40 renders of 256 x 256, each under two new point lights; 600 steps. PSNR on five that are left out."""
    mesh = normalised(meshes[0], folder)[1:]
    capture = captures.photograph(captures.textured(folder, *mesh), folder / "lit", 40, 256, 16, masks=True, lamps=2)
    _noisy_cloud(mesh, capture)
    for name, shadow_rays in (("with shadow rays", True), ("without", False)):
        done = renderer.reconstruct(
            capture, folder / "out.points", steps=600, holdout=8, shadow_rays=shadow_rays, device="cpu"
        )
        distance = captures.chamfer(captures.surface_of(done.path), mesh)
        yield name, f"{done.psnr:.1f} dB, Chamfer {distance:.5f}, {done.seconds:.0f} s"


def photographs(_: list[Path], folder: Path) -> Iterator[Row]:
    """A real COLMAP capture with the default settings and every eighth photograph left out."""
    from PIL import Image, ImageDraw
    from scipy.spatial import ConvexHull

    from renderer.reconstruction import evaluation, running
    from renderer.reconstruction.training_rays import Cameras

    capture = Path(os.environ["FIELDTRACE_DATA"]) / "capture" / "colmap_crown"
    done = renderer.reconstruct(capture, folder / "crown.points", holdout=8, device="cpu")
    yield "within its own outline", f"{done.psnr:.1f} dB in {done.seconds:.0f} s, {done.points:,} points"
    # An outline that the reconstruction has no say in. It takes in some background between the crown's spikes.
    job = running.read_job(capture, None, done.path, {})
    trainer, cameras, scores = running.make_trainer(job, "cpu", done.path), Cameras(job.held_out, job.space), []
    for index, photo in enumerate(job.held_out):
        size = photo.pixels.shape[1::-1]
        places, mask = cameras.project(index, job.cloud.positions)[0] * size, Image.new("1", size)
        ImageDraw.Draw(mask).polygon(places[ConvexHull(places).vertices].ravel().tolist(), fill=1)
        errors = evaluation.render_view(trainer, cameras, index, size)[..., :3] - photo.pixels[..., :3] / 255
        scores.append(-10 * np.log10(np.mean(errors[np.array(mask)] ** 2)))
    yield "within the hull of COLMAP's points", f"{np.mean(scores):.1f} dB (worst {min(scores):.1f})"


if __name__ == "__main__":
    main({run.__name__: run for run in (winding, tracing, memory, refining, relighting, photographs)}, __doc__)
