"""Measures the figures in docs/performance.md. Run it with nothing else running:

    python benchmarks/run.py [frames] [rays] [threads] [build] [memory] [startup] [--mesh FILE ...]

Fieldtrace and its peer take turns, and each is given its best time, so that a busy moment hurts neither.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import peers
import subjects

import renderer

Row = tuple[str, str]


def best_times(*contenders: Callable[[], object], rounds: int) -> np.ndarray:
    def timed(contender: Callable[[], object]) -> float:
        began = time.perf_counter()
        contender()
        return time.perf_counter() - began

    return np.min([[timed(contender) for contender in contenders] for _ in range(rounds + 1)][1:], axis=0)


def normalised(path: Path, folder: Path) -> tuple[Path, np.ndarray, np.ndarray]:
    """The mesh as a PLY whose longest side is 2 about the origin, which both renderers read alike."""
    positions, faces = subjects.read_mesh(path)
    low, high = positions.min(axis=0), positions.max(axis=0)
    positions = (positions - (low + high) / 2) / (high - low).max() * 2
    return subjects.write_ply(folder / "mesh.ply", positions, faces), positions, faces


def frames(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """A mesh in a lit box: 256 x 256, 16 samples, 5 bounces, all cores."""
    for path in meshes:
        described = subjects.lit_box(subjects.standing(normalised(path, folder)[0]))
        ours, theirs = renderer.load_scene(described), peers.mitsuba_scene(described)
        draw = [
            lambda seed=0, scene=ours: renderer.render(scene, samples=16, seed=seed, device="cpu").color,
            lambda seed=0, scene=theirs: peers.mitsuba_image(scene, 16, seed),
        ]
        own, peer = best_times(*draw, rounds=5)
        pairs = np.array([[image(seed) for seed in (1, 2)] for image in draw])
        noise = np.mean((pairs[:, 0] - pairs[:, 1]) ** 2 / (pairs.mean(axis=(0, 1)) ** 2 + 0.01), axis=(1, 2, 3))
        times = f"{own:.2f} s against {peer:.2f} s"
        yield (
            path.name,
            f"{peer / own:.2f} x Mitsuba ({times}), with {noise[0] / noise[1]:.2f} x its variance",
        )


def rays(meshes: list[Path], folder: Path) -> Iterator[Row]:
    """Incoherent closest-hit rays on one core, through each library's Python interface."""
    if os.environ.get("TI_CPU_MAX_NUM_THREADS") != "1":
        command = [sys.executable, __file__, "rays", "--mesh", *map(str, meshes)]
        report = subprocess.check_output(command, env=os.environ | {"TI_CPU_MAX_NUM_THREADS": "1"}, text=True)
        for line in report.splitlines()[2:]:
            name, _, result = line.strip().partition("  ")
            yield name, result.strip()
        return
    count = 300_000
    for path in meshes:
        file, positions, faces = normalised(path, folder)
        contenders = renderer.load_geometry(file, device="cpu").intersect, peers.embree(positions, faces)
        results = []
        for where, make in (("outside", subjects.rays_from_outside), ("within", subjects.rays_from_within)):
            batch = make(np.random.default_rng(0), positions, count)
            own, peer = best_times(*(lambda run=run, batch=batch: run(*batch) for run in contenders), rounds=9)
            results.append(f"{peer / own:.2f} x Embree from {where} ({count / own / 1e6:.1f} M rays/s)")
        yield path.name, ", ".join(results)


def build(_: list[Path], folder: Path) -> Iterator[Row]:
    """The BVH of 1 M triangles, all cores: the "build" time of a render."""
    positions, faces = subjects.knot(1_000_000)
    for name, order in (("in order", faces), ("shuffled", np.random.default_rng(0).permutation(faces))):
        path = subjects.write_ply(folder / "million.ply", positions, order)
        frames = [renderer.render(renderer.load_scene(path), size=(8, 8), samples=1, device="cpu") for _ in range(3)]
        yield f"triangles {name}", f"{min(frame.seconds['build'] for frame in frames):.2f} s"


def whole_process(
    *words: object, status: int = 0, device: str | None = "cpu", **environment: str
) -> tuple[float, float]:
    """Seconds and peak gigabytes of `render` with these arguments."""
    # A child's peak includes its parent's at the fork, so a small process stands in between.
    launcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "done = subprocess.run([sys.executable, '-m', 'renderer', *sys.argv[1:]], capture_output=True);"
        f"assert done.returncode == {status}, done.stderr;"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, *map(str, words), *(["--device", device] if device else [])]
    seconds, peak = subprocess.check_output(command, env=os.environ | environment).split()
    return float(seconds), int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def command_line(
    folder: Path, *arguments: object, cache: str = "shared", **environment: str
) -> tuple[float, float, dict[str, float]]:
    """The same for a picture, and its own account of the seconds."""
    outputs = ["-o", folder / "out.png", "--stats", folder / "stats.json"]
    measured = whole_process(*arguments, *outputs, TI_OFFLINE_CACHE_FILE_PATH=str(folder / cache), **environment)
    return *measured, json.loads((folder / "stats.json").read_text())["seconds"]


def threads(_: list[Path], folder: Path) -> Iterator[Row]:
    """The "render" time of the bunny's scene with 16 samples, for two threads against one."""
    words = subjects.ROOT / "scenes" / "bunny.yaml", "--samples", 16
    runs = [[command_line(folder, *words, TI_CPU_MAX_NUM_THREADS=n)[2]["render"] for n in "12"] for _ in range(3)]
    one, two = np.min(runs, axis=0)
    yield "two against one", f"{one / two:.2f} x ({two:.2f} s against {one:.2f} s)"


def memory(_: list[Path], folder: Path) -> Iterator[Row]:
    """Peak memory of the whole process."""
    path = subjects.write_ply(folder / "large.ply", *subjects.knot(10_000_000))
    for name, extra in (("flat", []), ("smooth", ["--set", "objects.0.smooth=true"])):
        seconds, peak, _ = command_line(folder, path, "--samples", 4, *extra)
        yield f"10 M triangles, {name}", f"{peak:.2f} GB, {seconds:.0f} s in all"
    for samples in (1, 16, 8192):
        peak = command_line(folder, subjects.BUNNY, "--samples", samples, "--size", "64x64")[1]
        yield f"bunny, 64 x 64, {samples} samples", f"{peak * 1000:.0f} MB"


def startup(_: list[Path], folder: Path) -> Iterator[Row]:
    """`render scenes/bunny.yaml`, the whole process."""
    scene = subjects.ROOT / "scenes" / "bunny.yaml"
    seconds, _, parts = command_line(folder, scene, cache="new")
    yield (
        "empty cache",
        f"{seconds:.1f} s, of which {parts['compile']:.1f} s compile and {parts['render']:.1f} s render",
    )
    warm = [command_line(folder, scene, "--samples", 1, cache="new")[0] for _ in range(9)]
    yield "warm cache, 1 sample", f"{statistics.median(warm):.2f} s (median of 9; {min(warm):.2f} to {max(warm):.2f})"
    before = set((folder / "new").glob("*.tic"))
    other = subjects.write_ply(folder / "other.ply", *subjects.knot(20_000))
    changes = ["--set", f"objects.0.file={other}", "--set", "camera.fov=50", "--seed", 9, "--size", "300x200"]
    command_line(folder, scene, "--samples", 1, *changes, cache="new")
    yield "new mesh, camera, seed and size", f"{len(set((folder / 'new').glob('*.tic')) - before)} kernels compiled"
    seconds, _, parts = command_line(folder, scene.with_name("everything.yaml"), "--samples", 1, cache="newer")
    yield "everything.yaml, empty cache, 1 sample", f"{seconds:.1f} s, of which {parts['compile']:.1f} s compile"


BENCHMARKS = {run.__name__: run for run in (frames, rays, threads, build, memory, startup)}


def main(benchmarks: dict[str, Callable[[list[Path], Path], Iterator[Row]]], manual: str | None) -> None:
    parser = argparse.ArgumentParser(description=manual, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(benchmarks)}; all by default")
    parser.add_argument("--mesh", nargs="+", type=Path, default=[subjects.BUNNY], help="instead of the bunny")
    parser.add_argument("--json", type=Path, help="also write the rows to this file")
    arguments, rows = parser.parse_args(), defaultdict(list)
    if unknown := set(arguments.names) - set(benchmarks):
        parser.error(f"unknown benchmark: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names or benchmarks:
            print(f"\n{name}: {benchmarks[name].__doc__}", flush=True)
            for label, result in benchmarks[name](arguments.mesh, Path(folder)):
                print(f"  {label:34}  {result}", flush=True)
                rows[name].append((label, result))
    if arguments.json:
        arguments.json.write_text(json.dumps(rows))


if __name__ == "__main__":
    main(BENCHMARKS, __doc__)
