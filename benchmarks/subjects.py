"""Meshes, rays, scenes and the block error, to measure with. Shared by the benchmarks and the tests."""

from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
BUNNY = ROOT / "assets" / "bunny.ply"


def block_error(image: np.ndarray, reference: np.ndarray, block: int = 16) -> float:
    """Mean relative error of the means over blocks of pixels."""
    shape = (image.shape[0] // block, block, image.shape[1] // block, block, 3)
    ours, theirs = (np.reshape(colors, shape).mean(axis=(1, 3)) for colors in (image, reference))
    return float(np.mean(np.abs(ours - theirs) / (theirs + 1e-4)))


def read_mesh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    import trimesh

    mesh = trimesh.load_mesh(path, process=False)
    return np.array(mesh.vertices, np.float32), np.array(mesh.faces, np.int32)


def write_ply(path: Path, positions: np.ndarray, faces: np.ndarray) -> Path:
    """Binary, in the precision of `positions`."""
    kind = "float" if positions.dtype == np.float32 else "double"
    rows = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    rows["count"], rows["corners"] = 3, faces
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(positions)}"]
    header += [f"property {kind} {axis}" for axis in "xyz"]
    header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header", ""]
    path.write_bytes("\n".join(header).encode() + positions.tobytes() + rows.tobytes())
    return path


def knot(triangles: int) -> tuple[np.ndarray, np.ndarray]:
    """A closed, rippled tube round a trefoil knot, of about this many triangles, within the unit sphere."""
    around = round((triangles / 16) ** 0.5)
    along = triangles // (2 * around)
    t, s = np.arange(along)[:, None] * (2 * np.pi / along), np.arange(around) * (2 * np.pi / around)
    ring = 2 + np.cos(3 * t)
    spine = np.stack([ring * np.cos(2 * t), ring * np.sin(2 * t), np.sin(3 * t)], -1)
    side = np.cross(np.roll(spine, -1, 0) - np.roll(spine, 1, 0), [0, 0, 1])
    lift = np.cross(side, np.roll(spine, -1, 0) - np.roll(spine, 1, 0))
    side, lift = (axis / np.linalg.norm(axis, axis=-1, keepdims=True) for axis in (side, lift))
    radius = 0.45 + 0.03 * np.sin(60 * t) * np.sin(7 * s)
    positions = spine + radius[..., None] * (np.sin(s)[:, None] * side + np.cos(s)[:, None] * lift)
    a = np.arange(along * around, dtype=np.int32).reshape(along, around)
    b, d = np.roll(a, -1, 1), np.roll(a, -1, 0)
    faces = np.stack([a, b, np.roll(b, -1, 0), a, np.roll(b, -1, 0), d], -1).reshape(-1, 3)
    return (positions.reshape(-1, 3) / 3.5).astype(np.float32), faces


def plume(shape: tuple[int, int, int] = (80, 128, 80), seed: int = 3) -> np.ndarray:
    """Densities from 0 to 1 of a column of smoke that widens along +Y, stirred by a random flow without sources."""
    from scipy.ndimage import map_coordinates

    waves = np.array(np.meshgrid(*[np.fft.fftfreq(64, 1 / 64)] * 3, indexing="ij"))
    potential = np.fft.fftn(np.random.default_rng(seed).normal(size=waves.shape), axes=(1, 2, 3))
    potential *= (np.square(waves).sum(axis=0) + 9) ** -1.55 * np.exp(-np.square(waves).sum(axis=0) / 400)
    flow = np.fft.ifftn(np.cross(1j * waves, potential, axis=0), axes=(1, 2, 3)).real
    flow /= flow.std()
    x, y, z = places = (
        np.indices(shape) + 0.5 - np.reshape(shape, (3, 1, 1, 1)) * [[[[0.5]]], [[[0]]], [[[0.5]]]]
    ) / shape[1]
    strength = 0.0012 + 0.0062 * y
    for _ in range(8):
        at = 64 * places
        places += strength * [map_coordinates(part, at, order=1, mode="grid-wrap") for part in flow]
    head = 0.2 - np.sqrt(x * x + z * z + 1.5 * (y - 0.72) ** 2)
    stem = np.minimum(0.03 + 0.13 * y - np.hypot(x, z), 0.7 - y)
    return (np.maximum(head, stem) / 0.03).clip(0, 1).astype(np.float32)


def write_vol(path: Path, values: np.ndarray) -> Path:
    """Mitsuba's format, for (X, Y, Z) or (X, Y, Z, 3) values that fill the cube of side 1 around the origin."""
    values = values.reshape(*values.shape[:3], -1)
    header = (
        b"VOL\3" + np.array([1, *values.shape], "<i4").tobytes() + np.repeat([-0.5, 0.5], 3).astype("<f4").tobytes()
    )
    path.write_bytes(header + values.transpose(2, 1, 0, 3).astype("<f4").tobytes())
    return path


def random_directions(rng: np.random.Generator, count: int) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)


def rays_from_outside(rng: np.random.Generator, positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """From a sphere around the mesh, through points spread over its box."""
    low, high = positions.min(axis=0), positions.max(axis=0)
    origins = (low + high) / 2 + random_directions(rng, count) * np.linalg.norm(high - low)
    directions = rng.uniform(low, high, (count, 3)) - origins
    return origins.astype(np.float32), (directions / np.linalg.norm(directions, axis=1, keepdims=True)).astype(
        np.float32
    )


def rays_from_within(rng: np.random.Generator, positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """From points spread over the mesh's box, in all directions."""
    origins = rng.uniform(positions.min(axis=0), positions.max(axis=0), (count, 3))
    return origins.astype(np.float32), random_directions(rng, count)


def lit_box(*objects: dict[str, Any], size: int = 256, bounces: int = 5) -> dict[str, Any]:
    """A room two units wide, open to the camera, with a lamp under its ceiling."""
    walls = [
        ("white", [[-1, 0, 1], [1, 0, 1], [1, 0, -1], [-1, 0, -1]]),
        ("white", [[-1, 2, -1], [1, 2, -1], [1, 2, 1], [-1, 2, 1]]),
        ("white", [[-1, 0, -1], [1, 0, -1], [1, 2, -1], [-1, 2, -1]]),
        ("red", [[-1, 0, 1], [-1, 0, -1], [-1, 2, -1], [-1, 2, 1]]),
        ("green", [[1, 0, -1], [1, 0, 1], [1, 2, 1], [1, 2, -1]]),
    ]
    lamp = [[-0.4, 1.98, -0.4], [0.4, 1.98, -0.4], [0.4, 1.98, 0.4], [-0.4, 1.98, 0.4]]
    return {
        "camera": {"position": [0, 1, 3.7], "look_at": [0, 1, 0], "fov": 40},
        "image": {"width": size, "height": size},
        "integrator": {"bounces": bounces},
        "materials": {
            "white": {"type": "diffuse", "color": [0.7, 0.7, 0.7]},
            "red": {"type": "diffuse", "color": [0.6, 0.1, 0.1]},
            "green": {"type": "diffuse", "color": [0.1, 0.5, 0.15]},
            "mirror": {"type": "metal", "color": [1, 1, 1], "roughness": 0},
            "brushed": {"type": "metal", "color": [1, 1, 1], "roughness": 0.5},
            "glass": {"type": "glass", "ior": 1.5, "roughness": 0},
            "frosted": {"type": "glass", "ior": 1.5, "roughness": 0.5},
        },
        "objects": [
            *objects,
            *({"type": "quad", "material": material, "corners": corners} for material, corners in walls),
            {"type": "quad", "material": "white", "corners": lamp, "emission": [7, 6, 5]},
        ],
    }


def standing(path: Path, material: str = "white", smooth: bool = False) -> dict[str, Any]:
    """A mesh that is about two units tall around its origin, on the floor of `lit_box`."""
    return {
        "type": "mesh",
        "file": path,
        "material": material,
        "smooth": smooth,
        "scale": 0.6,
        "translate": [0, 0.6, 0],
    }
