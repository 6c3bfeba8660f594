"""From patterns to the textures of our materials. What is more than a scaled image or checkerboard is baked."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from renderer.core.color import linear_to_srgb
from renderer.core.model import Mesh
from renderer.io.meshes.subdivision import vertex_normals
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.pbrt import transforms
from renderer.io.scenes.pbrt.patterns import Mapping, Pattern, Points, mean_of

LARGEST_SIDE, MIXED_SIDE = 4096, 2048
ATLAS_TEXELS, ALL_ATLAS_TEXELS = 2**19, 2**23
"""For one shape, unless it has too many triangles for that, and for a scene."""
SMALLEST_CELL = 4
UNBOUNDED = ("bump", "emission")


def patterns_in(keys: Keys) -> list[Pattern]:
    """Of a material whose values may be patterns, and whose `materials` are more of the same."""
    own = [value for value in keys.values() if isinstance(value, Pattern)]
    return own + [pattern for part in keys.get("materials", ()) for pattern in patterns_in(part)]


def mappings_in(keys: Keys) -> set[Mapping]:
    return {mapping for pattern in patterns_in(keys) for mapping in pattern.mappings}


def has_normal_map(keys: Keys) -> bool:
    """It is no pattern, since its directions are tied to the mesh's own uvs."""
    return "normal_texture" in keys or any(map(has_normal_map, keys.get("materials", ())))


class Baker:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._lowered: dict[tuple[Pattern, str], Keys] = {}
        self._texels_left = ALL_ATLAS_TEXELS

    def add_material(self, name: str, keys: Keys, place: str, atlas: Points | None = None) -> str:
        """Without an atlas, a mesh's uvs are pbrt's, or those of `projected` if the mapping is planar."""
        ours: Keys = {}
        if atlas is not None and "normal_texture" in keys:
            self._draft.leave_out("normal maps beside solid or projected textures")
            keys = keys | {"normal_texture": None}
        for key, value in keys.items():
            if key == "materials":
                ours[key] = [self.add_material(f"{name} {n}", part, place, atlas) for n, part in enumerate(value, 1)]
            elif isinstance(value, Pattern) and atlas is not None:
                ours |= self._from_atlas(f"{name} {key}", key, value, atlas)
            elif isinstance(value, Pattern):
                if (value, key) not in self._lowered:
                    self._lowered[value, key] = self._lower(f"{name} {key}", key, value)
                ours |= self._lowered[value, key]
            elif key != "bump":
                ours[key] = _tidy(value) if isinstance(value, np.ndarray) else value
        return self._draft.add_material(name, ours, place)

    def unwrap(self, mesh: Mesh, matrix: np.ndarray) -> tuple[Mesh, Points]:
        """Gives each triangle half of a square cell in an atlas. The points are empty once the budget is spent."""
        across = math.isqrt(len(mesh.faces) - 1) + 1
        cell = max(math.isqrt(min(ATLAS_TEXELS, self._texels_left // 8)) // across, SMALLEST_CELL)
        if (side := across * cell) ** 2 > self._texels_left // 2:
            return mesh, Points()
        self._texels_left -= side**2
        # The corners lie a texel inside their cell, so that filtering stays within it.
        rows, columns = np.divmod(np.arange(side * side), side)
        face = np.minimum(rows // cell * across + columns // cell, len(mesh.faces) - 1)
        u, v = ((places[:, None] % cell - 0.5) / (cell - 2) for places in (columns, side - 1 - rows))

        def interpolated(values: np.ndarray) -> np.ndarray:
            a, b, c = (values[corner[face]] for corner in mesh.faces.T)
            return a + u * (b - a) + v * (c - a)

        split, facing = unwelded(mesh), mesh.normals
        if facing is None:
            mesh, facing = split, vertex_normals(split.positions, split.faces)
        normals = interpolated(facing) @ np.linalg.pinv(matrix[:3, :3])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        positions = interpolated(transforms.apply(matrix, mesh.positions))
        uvs = np.hstack([u + v, v]) if mesh.uvs is None else interpolated(mesh.uvs)
        row, column = np.divmod(np.arange(len(mesh.faces)), across)
        origins = np.column_stack([column, across - 1 - row])[:, None] * cell
        corners = (origins + np.array([[1, 1], [cell - 1, 1], [1, cell - 1]])) / side
        return replace(split, uvs=corners.reshape(-1, 2).astype(np.float32)), Points(uvs, positions, normals)

    def _from_atlas(self, name: str, key: str, pattern: Pattern, atlas: Points) -> Keys:
        if atlas.uvs is None:
            self._draft.approximate("some solid textures as their mean")
            return {} if key == "bump" else {key: _tidy(mean_of(pattern))}
        self._draft.approximate("solid and projected textures baked")
        side = math.isqrt(len(atlas.uvs))
        return _with_texture(key, self._held(name, key, pattern.evaluate(atlas).reshape(side, side, -1)))

    def _lower(self, name: str, key: str, pattern: Pattern) -> Keys:
        if len(pattern.mappings) > 1:
            self._draft.approximate("textures of unlike scales baked for the unit square")
            height, width = np.clip(pattern.size(), MIXED_SIDE // 2, MIXED_SIDE)
            values = pattern.evaluate(Points(uvs=_texel_centres(height, width)))
            return _with_texture(key, self._held(name, key, values.reshape(height, width, -1)))
        (mapping,), period = pattern.mappings, max(pattern.period, 1)
        rows = np.array(mapping.rows) if mapping.kind == "uv" else np.eye(2, 3)
        scale, offset = rows.diagonal() / period, rows[:, 2] / period
        gain, bias = np.atleast_1d(pattern.gain), np.atleast_1d(pattern.bias)
        if pattern.leaf and "checker" in pattern.leaf:
            least = np.minimum(bias, bias + gain).clip(max=0)
            texture: Keys = {"checker": [_tidy(bias - least), _tidy(bias + gain - least)]}
            gain, bias = np.ones(1), np.zeros(1)
        elif pattern.leaf:
            texture = pattern.leaf
        else:
            size = np.minimum(np.multiply(pattern.size(), period), LARGEST_SIDE)
            places, grid = _texel_centres(*size) * period, tuple(size.tolist()) if period == 1 else None
            if pattern.period < 0:
                # One more texel on every side holds what lies outside.
                inner, size, grid = size[::-1], size + 2, None
                places = (_texel_centres(*size) * size[::-1] - 1) / inner
                scale, offset = scale * inner / size[::-1], (offset * inner + 1) / size[::-1]
            texture = self._held(name, key, pattern.evaluate(Points(mapped=places, grid=grid)).reshape(*size, -1))
            texture["wrap"], gain, bias = "clamp" if pattern.period < 1 else None, np.ones(1), np.zeros(1)
        placing = {"scale": scale if (scale != 1).any() else None, "offset": offset if offset.any() else None}
        return _with_texture(key, texture | placing, gain, bias)

    def _held(self, name: str, key: str, values: np.ndarray) -> Keys:
        """In 8 bits, but for heights and radiance. A height only matters up to a constant."""
        values, is_color = np.nan_to_num(values).astype(np.float32, copy=False), key.endswith("color")
        if key in UNBOUNDED:
            pixels = np.ones((*values.shape[:2], 4), np.float32)
            pixels[..., :3] = values - values.min() if key == "bump" else values.clip(0)
        else:
            pixels = np.full((*values.shape[:2], 4), 255, np.uint8)
            pixels[..., :3] = np.rint(255 * (linear_to_srgb(values.clip(0, 1)) if is_color else values.clip(0, 1)))
        return {"file": self._draft.hold(name, pixels), "srgb": is_color}


def unwelded(mesh: Mesh) -> Mesh:
    """With three vertices of its own for each triangle."""
    corners = mesh.faces.ravel()
    normals, uvs = (None if values is None else values[corners] for values in (mesh.normals, mesh.uvs))
    return Mesh(mesh.positions[corners], np.arange(len(corners), dtype=np.int32).reshape(-1, 3), normals, uvs)


def projected(mesh: Mesh, matrix: np.ndarray, mapping: Mapping) -> Mesh:
    return replace(mesh, uvs=mapping(Points(positions=transforms.apply(matrix, mesh.positions))).astype(np.float32))


def _texel_centres(height: int, width: int) -> np.ndarray:
    """(H W, 2), top row first."""
    u, v = np.meshgrid((np.arange(width) + 0.5) / width, 1 - (np.arange(height) + 0.5) / height)
    return np.column_stack([u.ravel(), v.ravel()]).astype(np.float32)


def _with_texture(key: str, texture: Keys, gain: Any = 1.0, bias: Any = 0.0) -> Keys:
    gain, bias = np.atleast_1d(gain), np.atleast_1d(bias)
    if key == "bump":
        return {"bump_texture": texture, "bump_scale": gain[0]}
    if bias.any():
        return {key: 1, f"{key}_texture": texture | {"gain": _tidy(gain), "bias": _tidy(bias)}}
    return {key: _tidy(gain), f"{key}_texture": texture}


def _tidy(values: np.ndarray) -> Any:
    """One number for a grey, and no more digits than float32 has."""
    numbers = [float(f"{value:.7g}") for value in values.tolist()]
    return numbers[0] if len(set(numbers)) == 1 else numbers
