"""Measures the figures of limits and long jobs in docs/performance.md. Run it with nothing else running:

python benchmarks/jobs.py [workers] [growth] [refusals] [rooms] [textures]
"""

import json
import struct
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import subjects
import yaml
from clusters import scheduler_and_workers
from PIL import Image
from run import Row, command_line, main, whole_process

import renderer
from renderer.core.model import Mesh
from renderer.io.meshes.ply_output import write_ply


def workers(_: list[Path], folder: Path) -> Iterator[Row]:
    """A minute's job for one worker process with one thread, and the same job for two."""
    scene, seconds = renderer.load_scene(subjects.ROOT / "scenes" / "bunny.yaml"), []
    for count in (1, 2):
        with scheduler_and_workers(folder, count) as (address, _):
            renderer.render(scene, samples=8, size=(64, 64), cluster=address)
            began = time.perf_counter()
            renderer.render(scene, samples=256, cluster=address)
            seconds.append(time.perf_counter() - began)
    yield "the bunny, 256 samples", f"{seconds[0] / seconds[1]:.2f} x: {seconds[1]:.1f} s against {seconds[0]:.1f} s"


def _jobs(folder: Path, size: int) -> Iterator[tuple[str, list[object]]]:
    yield f"{size} M pixels", [subjects.BUNNY, "--size", f"{1000 * size}x1000", "-o", folder / "a.png"]
    positions, faces = subjects.knot(200_000 * size)
    yield f"{0.2 * size:g} M triangles, PLY", [subjects.write_ply(folder / "a.ply", positions, faces)]
    with (folder / "a.obj").open("w") as file:
        np.savetxt(file, positions, "v %.6f %.6f %.6f")
        np.savetxt(file, faces + 1, "f %d %d %d")
    yield f"{0.2 * size:g} M triangles, OBJ", [folder / "a.obj"]
    np.save(folder / "a.npy", subjects.plume((50, 100, 50)).repeat(4, 0).repeat(size, 1).repeat(4, 2))
    yield f"{4 * size} M voxels", [folder / "a.npy"]
    places = np.random.default_rng(0).random((2000 * size, 3)).round(4).tolist()
    boxes = "".join(
        f"  - {{type: box, size: 0.02, center: {place}, material: m{k}}}\n" for k, place in enumerate(places)
    )
    colors = "".join(f"  m{k}: {{color: {place}}}\n" for k, place in enumerate(places))
    (folder / "a.yaml").write_text(f"materials:\n{colors}objects:\n{boxes}lights: [{{}}]\n")
    yield f"{2 * size},000 objects and materials", [folder / "a.yaml"]


def growth(_: list[Path], folder: Path) -> Iterator[Row]:
    """The whole process for one sample, at a usual size and at ten times that."""
    for size in (1, 10):
        for name, words in _jobs(folder, size):
            small = [] if "--size" in words else ["--size", "64x64"]
            runs = [command_line(folder, *words[:3], *small, "--samples", 1)[:2] for _ in range(1 + (size == 1))]
            yield name, "{:.1f} s, {:.2f} GB".format(*runs[-1])


def refusals(_: list[Path], folder: Path) -> Iterator[Row]:
    """The whole process, for input that is beyond a limit."""
    head = "ply\nformat binary_little_endian 1.0\nelement vertex 3\nproperty float x\nelement face 2000000000\n"
    triangle = {"attributes": {"POSITION": 0}}
    model = {"asset": {"version": "2.0"}, "meshes": [{"primitives": [triangle] * 1000}]}
    model["accessors"] = [{"type": "VEC3", "componentType": 5126, "count": 3_000_000}]
    files = {
        "aliases.yaml": ("a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(20)), 0),
        "nested.yaml": ("[" * 10**6, 0),
        "long.yaml": ("#", 2**33),
        "pixels.yaml": ("image: {width: 60000, height: 60000}", 0),
        "claims.ply": (f"{head}property list uchar int vertex_indices\nend_header\n", 0),
        "large.stl": (bytes(80) + struct.pack("<I", 2 * 10**8), 84 + 10**10),
        "large.obj": ("v 0 0 0\n", 10**12),
        "shared.gltf": (json.dumps(model), 0),
        "claims.vol": (b"VOL\3" + struct.pack("<5i6f", 1, 4000, 4000, 4000, 1, *[0] * 6), 0),
    }
    for name, (content, size) in files.items():
        with (folder / name).open("wb") as file:
            file.write(content if isinstance(content, bytes) else content.encode())
            file.truncate(size or None)
        seconds, peak = whole_process(folder / name, "-o", folder / "a.png", status=2)
        (folder / name).unlink()
        yield name, f"{seconds:.2f} s, {1000 * peak:.0f} MB"


def _write_map(path: Path, side: int, seed: int) -> str:
    """Blotches under a fine grain, which compress about as a photograph does."""
    rng = np.random.default_rng(seed)
    blotches = Image.fromarray(rng.integers(40, 200, (32, 32, 3), np.uint8)).resize(
        (side, side), Image.Resampling.BILINEAR
    )
    grain = np.tile(rng.integers(0, 16, (512, 512, 1), np.uint8), (side // 512, side // 512, 1))
    Image.fromarray(np.asarray(blotches) + grain).save(path, quality=90, compress_level=1)
    return path.name


def _write_furniture(path: Path, positions: np.ndarray, faces: np.ndarray) -> None:
    """With normals and texture coordinates, as exporters write them for Mitsuba and pbrt."""
    normals, uvs = positions / np.linalg.norm(positions, axis=1, keepdims=True), positions[:, :2] % 1
    if path.suffix == ".ply":
        write_ply(path, Mesh(positions, faces, normals, uvs))
        return
    lines = {"v %.6f %.6f %.6f": positions, "vn %.6f %.6f %.6f": normals, "vt %.6f %.6f": uvs}
    lines["f" + " %d/%d/%d" * 3] = faces.repeat(3, axis=1) + 1
    path.write_text("".join(f"{line}\n" * len(rows) % tuple(rows.ravel().tolist()) for line, rows in lines.items()))


def write_room(folder: Path, suffix: str, files: int = 800, triangles: int = 1_500_000, maps: int = 36) -> Path:
    """Most of its meshes are small and a few are large. A quarter of its 2K maps are PNG, and the rest JPEG."""
    rng = np.random.default_rng(0)
    shares = rng.lognormal(0, 1.7, files)
    names = [_write_map(folder / f"map{k}.{'jpg' if k % 4 else 'png'}", 2048, k) for k in range(maps)]
    objects = []
    for number, share in enumerate(shares / shares.sum()):
        _write_furniture(folder / f"mesh{number}{suffix}", *subjects.knot(max(int(share * triangles), 100)))
        place = {"rotate": [0, number, 0], "translate": rng.uniform(-9, 9, 3).round(3).tolist()}
        objects.append({"file": f"mesh{number}{suffix}", "material": f"m{number % maps}", **place})
    materials = {f"m{k}": {"color_texture": name} for k, name in enumerate(names)}
    scene = {"materials": materials, "objects": objects, "lights": [{"type": "environment"}]}
    (path := folder / f"room{suffix}.yaml").write_text(yaml.safe_dump(scene, default_flow_style=None))
    return path


def rooms(_: list[Path], folder: Path) -> Iterator[Row]:
    """800 meshes with 1.5 M triangles, normals and texture coordinates, and 36 maps of 2K. The whole process."""
    for suffix in (".obj", ".ply"):
        words = write_room(folder, suffix), "--size", "64x64", "--samples", 1
        seconds, peak, parts = min((command_line(folder, *words) for _ in range(3)), key=lambda run: run[0])
        times = f"{parts['load']:.1f} s to load, {parts['build']:.1f} s to build, {seconds:.1f} s to the first picture"
        yield f"800 {suffix[1:].upper()} files", f"{times}; {peak:.2f} GB"


def textures(_: list[Path], folder: Path) -> Iterator[Row]:
    """Peak memory of the whole process up to its first picture, against the four bytes that each texel takes."""
    for count, side in ((1, 512), (12, 8192), (1, 16384)):
        names = [_write_map(folder / f"{k}.{'jpg' if k % 4 else 'png'}", side, k) for k in range(count)]
        scene = {"materials": {name: {"color_texture": name} for name in names}, "lights": [{"type": "environment"}]}
        scene["objects"] = [{"type": "box", "center": [k, 0, 0], "material": name} for k, name in enumerate(names)]
        (folder / "maps.json").write_text(json.dumps(scene))
        seconds, peak, _parts = command_line(folder, folder / "maps.json", "--size", "64x64", "--samples", 1)
        if side > 512:  # the first only fills the kernel cache
            kept = 4 * count * side**2 / 1e9
            yield (
                f"{count} x {side // 1024}K",
                f"{peak:.2f} GB for {kept:.2f} GB: {peak / kept:.2f} x, in {seconds:.0f} s",
            )


if __name__ == "__main__":
    main({run.__name__: run for run in (workers, growth, refusals, rooms, textures)}, __doc__)
