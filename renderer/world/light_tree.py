"""Builds the light BVH over a scene's near lights."""

from dataclasses import dataclass, fields

import numpy as np

from kernels.lights.tree import LightNode
from renderer.core.neighbourhoods import tree_order

TURN_LENGTH = 0.1
"""Of the lights' extent: how far apart two opposite normals count as, when lights are grouped."""


@dataclass
class Leaves:
    """An entry for each light."""

    kinds: np.ndarray
    addresses: np.ndarray
    strengths: np.ndarray
    centers: np.ndarray
    radii: np.ndarray
    normals: np.ndarray
    """Zero for a light that shines to all sides."""

    @classmethod
    def joined(cls, parts: list["Leaves"]) -> "Leaves":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @classmethod
    def single(
        cls, kind: int, address: int, strength: float, center: object, radius: float, normal: object = (0, 0, 0)
    ) -> "Leaves":
        return cls(*(np.array([value]) for value in (kind, address, strength, center, radius, normal)))


def build_tree(leaves: Leaves) -> tuple[np.ndarray, np.ndarray, int]:
    """The order of the lights, the nodes, and the number of levels."""
    count, extent = len(leaves.kinds), np.ptp(leaves.centers, axis=0).max() or 1.0
    levels = ((count - 1).bit_length() + 1) // 2
    order = tree_order(np.hstack([(leaves.centers - leaves.centers[0]) / extent, TURN_LENGTH / 2 * leaves.normals]), 2)
    centers, radii, normals = (
        leaves.centers[order].astype(float),
        leaves.radii[order],
        leaves.normals[order].astype(float),
    )
    strengths, is_round = leaves.strengths[order] / leaves.strengths.sum(), ~normals.any(axis=1)
    nodes = np.zeros((4**levels - 1) // 3, LightNode.dtype)
    for level in range(levels):
        size = 4 ** (levels - 1 - level)
        firsts, owners = np.arange(0, count, size), np.arange(count) // size
        weights = strengths + 1e-30
        weights = (weights / np.add.reduceat(weights, firsts)[owners])[:, None]
        middles, axes = (np.add.reduceat(weights * values, firsts) for values in (centers, normals))
        offsets, own_axes = centers - middles[owners], axes[owners]
        sideways = own_axes - normals * np.einsum("nx,nx->n", own_axes, normals)[:, None]
        extents = {
            "radius": np.linalg.norm(offsets, axis=1) + radii,
            "spread": np.linalg.norm(normals - own_axes, axis=1) + is_round,
            "thickness": radii * np.linalg.norm(sideways, axis=1) - np.einsum("nx,nx->n", own_axes, offsets),
        }
        columns = {name: np.maximum.reduceat(values, firsts) for name, values in extents.items()}
        columns |= dict(zip(("x", "y", "z", "axis_x", "axis_y", "axis_z"), np.hstack([middles, axes]).T, strict=True))
        for name, column in (columns | {"strength": np.add.reduceat(strengths, firsts)}).items():
            nodes[name][(4**level - 1) // 3 :][: -(-len(firsts) // 4)] = np.pad(column, (0, -len(column) % 4)).reshape(
                -1, 4
            )
    return order, nodes, levels
