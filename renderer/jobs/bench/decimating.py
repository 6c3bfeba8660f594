"""What a field must beat: its meshes with fewer triangles and smaller textures."""

import functools
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from renderer.core.model import Material, Mesh, Texture
from renderer.ddf.source import area_of, meshes_of
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import Part, bounds_of, position_numbers

FEWEST_TRIANGLES, FEWEST_TEXELS = 12, 32
ATTRIBUTES = ("normals", "uvs", "colors", "second_uvs", "tangents")


def _with_fewer_triangles(mesh: Mesh, count: int) -> Mesh:
    """By quadric error (Garland and Heckbert 1997). A vertex has the attributes of the nearest old one."""
    from fast_simplification import simplify

    if count >= len(mesh.faces):
        return mesh
    low, high = bounds_of(mesh.positions)
    side = (high - low).max() or 1
    old = ((mesh.positions - low) / side).astype(float)
    welded = position_numbers(old if mesh.uvs is None else np.hstack([old, mesh.uvs]))  # seams stay open
    firsts = np.unique(welded, return_index=True)[1]
    faces = welded[mesh.faces]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    points, faces = simplify(old[firsts], faces, target_count=count) if count < len(faces) else (old[firsts], faces)
    if not len(faces):
        return mesh
    given = {name: values for name in ATTRIBUTES if (values := getattr(mesh, name)) is not None}
    nearest = KDTree(old).query(points)[1] if given else None
    attributes = {name: values[nearest] for name, values in given.items()}
    positions = (points * side + low).astype(mesh.positions.dtype)
    return replace(mesh, positions=positions, faces=faces.astype(np.int32), **attributes)


def triangle_shares(counts: np.ndarray, areas: np.ndarray, share: float) -> np.ndarray:
    """How many each mesh keeps: by the root of its count times its area, so that a large, coarse one is not crushed."""
    weights, low, high = np.sqrt(counts * areas / (areas.sum() or 1)), 1e-6, 1e12
    for _ in range(60):
        kept = np.minimum(counts, np.maximum((middle := (low * high) ** 0.5) * weights, FEWEST_TRIANGLES))
        low, high = (middle, high) if kept.sum() < share * counts.sum() else (low, middle)
    return kept.astype(int)


def decimated(objects: list[SceneObject], share: float) -> list[SceneObject]:
    """With about that share of their triangles and of their texels."""
    images: dict[int, np.ndarray] = {}

    def smaller(texture: Texture) -> Texture:
        from skimage.transform import resize_local_mean

        if id(pixels := texture.pixels) not in images:
            shape = [max(round(side * share**0.5), min(side, FEWEST_TEXELS)) for side in pixels.shape[:2]]
            means = resize_local_mean(pixels, tuple(shape), preserve_range=True, channel_axis=2)
            images[id(pixels)] = (means + 0.5 * (pixels.dtype == np.uint8)).astype(pixels.dtype)
        return replace(texture, pixels=images[id(pixels)])

    @functools.cache
    def coarser(material: Material) -> Material:
        textures = {name: smaller(value) for name, value in vars(material).items() if isinstance(value, Texture)}
        return replace(material, **textures)  # type: ignore[arg-type]

    areas = {placed[1]: area_of(placed) for item in objects for placed in meshes_of(item.parts[: len(item.unplaced)])}
    counts = triangle_shares(np.array([len(mesh.faces) for mesh in areas]), np.array([*areas.values()]), share)
    simpler = dict(zip(areas, map(_with_fewer_triangles, areas, counts.tolist()), strict=True))
    return [
        replace(
            item, unplaced=[Part(simpler[mesh], p.matrix, coarser(p.material)) for p, mesh in meshes_of(item.unplaced)]
        )
        for item in objects
    ]
