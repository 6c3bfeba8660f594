"""Turns alpha textures into geometry, since a field has no texture coordinates to look them up by."""

from dataclasses import replace

import numpy as np

from renderer.core.model import Mesh
from renderer.core.texels import texels_at
from renderer.ddf.pieces import MOST_PIECES, pieces_of
from renderer.ddf.source import area_of, meshes_of
from renderer.scene.shapes import Part, bounds_of, outline, transform

FINEST = 1 / 500
"""A triangle is split while an edge is longer than this share of the model, unless that would make too many."""
ATTRIBUTES = ("positions", "normals", "uvs", "colors", "second_uvs")


def with_cut_outs(parts: list[Part]) -> list[Part]:
    """Without what is more than half transparent. A part keeps one triangle at least, and so its place in the list."""
    holed = [pair for pair in meshes_of(parts) if pair[0].material.alpha_texture and pair[1].uvs is not None]
    if not holed:
        return parts
    edge = FINEST * np.ptp(bounds_of(outline(parts)), axis=0).max()
    edge = max(edge, (12 * sum(map(area_of, holed)) / MOST_PIECES) ** 0.5)
    cut = {part: _cut(part, mesh, edge) for part, mesh in holed}
    return [cut.get(part, part) for part in parts]


def _cut(part: Part, mesh: Mesh, edge: float) -> Part:
    texture, cutoff = part.material.alpha_texture, part.material.alpha_cutoff
    assert texture is not None
    faces, corners, _ = pieces_of(transform(part.matrix, mesh.positions)[mesh.faces], edge)
    arrays = {
        name: (corners.astype(values.dtype) @ values[mesh.faces[faces]]).reshape(3 * len(faces), -1)
        for name in ATTRIBUTES
        if (values := getattr(mesh, name)) is not None
    }
    uvs = arrays.get("second_uvs" if texture.uv_set else "uvs", arrays["uvs"]).reshape(-1, 3, 2).mean(axis=1)
    alphas = part.material.alpha * texels_at(texture, uvs, is_single=True)[:, 0]
    is_kept = alphas >= min(0.5 * alphas.max() if cutoff is None else cutoff, alphas.max())
    if is_kept.all():
        return part
    kept = np.arange(3 * len(faces), dtype=np.int32).reshape(-1, 3)[is_kept]
    return replace(part, shape=replace(mesh, faces=kept, tangents=None, **arrays))
