"""What rays can enter or see through: finds the glass that nests and the panes, and which solids a camera is in."""

import functools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from kernels.materials.bsdf import MIRROR_ALPHA
from kernels.media.nesting import DEEPEST, Solid
from kernels.world import NOTHING
from renderer.core.model import Material, Mesh
from renderer.scene.materials import has_glass, is_sheer
from renderer.scene.shapes import (
    Analytic,
    FieldUse,
    Part,
    bounds_of,
    corners_of,
    own_finishes,
    part_bounds,
    placement,
    transform,
)
from renderer.world.parts import Packing, PartPacker
from renderer.world.shading.lobes import largest_roughness

GROWTH = 1e-4
"""Boundaries and inner solids grow by this fraction, so that faces which touch overlap: a ray would miss one of two."""
MOST_PAIRED = 2000
"""Among more solids, all are taken to overlap."""
THINNEST_SOLID, FLATTEST_SOLID = 0.03, 0.1
"""A pane is thinner than the first, as a share of its diagonal; or more of its area than the second is parallel."""
MOST_FACES = 20_000
"""That are looked at to tell a pane, or to find a camera that is not within the solid's AABB."""
INSIDE = 0.4
"""A winding number. Under an open surface, such as that of a pool, it is just below a half."""


@dataclass
class Enclosure:
    """The parts that bound one solid."""

    address: int
    parts: list[Part]
    bounds: np.ndarray
    """(N, 2, 3): the AABB of each."""
    is_small: bool
    """Whether the parts are few enough to look at them all for every camera."""


class Solids:
    def __init__(self, parts: list[Part]) -> None:
        glass_of = functools.cache(_glass_in)
        self._glass = {k: glass for k, part in enumerate(parts) if (glass := glass_of(part.material))}
        solid = [k for k, glass in self._glass.items() if not glass.is_thin]
        self._bounds = dict(zip(solid, part_bounds([parts[k] for k in solid]), strict=True))
        # An index below 1 is relative to the glass around it already.
        free = [k for k in solid if (g := self._glass[k]).kind != "boundary" and not g.outside_ior and g.ior >= 1]
        is_nested, is_inner = _overlaps(np.reshape([self._bounds[k] for k in free], (-1, 2, 3)))
        self._nested = {self._glass[k] for k, flag in zip(free, is_nested, strict=True) if flag}
        grown = {k for k, flag in zip(free, is_inner, strict=True) if flag}
        grown |= {k for k in solid if self._glass[k].kind == "boundary"}
        self.parts = [_grown(part, self._bounds[k]) if k in grown else part for k, part in enumerate(parts)]
        is_pane = functools.cache(_is_pane)
        self._clear = {
            k
            for k, glass in self._glass.items()
            if glass.kind == "boundary" or (_may_be_smooth(glass) and (glass.is_thin or is_pane(parts[k].shape)))
        }
        self._clear |= {k for k, part in enumerate(parts) if isinstance(part.shape, FieldUse) and _has_thin_panes(part)}
        self.enclosures: list[Enclosure] = []

    @property
    def need_code(self) -> bool:
        """Whether only kernels with `Code.GLASS` can show them."""
        return bool(self._nested or self._clear)

    def _ior_of(self, glass: Material) -> float:
        """For its `Solid`. An index below 1 is that of a bubble of air."""
        if glass in self._nested:
            return glass.ior
        if not self._nested or glass.kind == "boundary":
            return 0.0
        return -glass.ior if glass.outside_ior else -1.0 if glass.ior < 1 else 0.0

    def pack(self, packer: PartPacker, packing: Packing) -> None:
        """Complete the records of `self.parts`."""
        groups: dict[tuple[object, ...], list[int]] = defaultdict(list)
        for k in self._bounds:
            # Materials that hold the same are one solid: a ray may enter by one and leave by another.
            glass, medium = self._glass[k], self._glass[k].medium
            filling = medium and (*medium.density, *medium.albedo, medium.anisotropy, *medium.emission)
            groups[filling, self._ior_of(glass), glass.kind == "boundary"].append(k)
        for (content, ior, is_boundary), members in groups.items():
            medium_address = packing.media.filling(self._glass[members[0]].medium)
            address = packing.heap.add(Solid.pack(medium=medium_address, ior=ior, is_boundary=is_boundary))
            for k in members:
                packer.parts[k].record["solid"] = address
            if content or ior or is_boundary:
                own, bounds = [self.parts[k] for k in members], np.array([self._bounds[k] for k in members])
                is_small = sum(len(getattr(part.shape, "faces", ())) + 100 for part in own) <= MOST_FACES
                self.enclosures.append(Enclosure(address, own, bounds, is_small))

        if packing.torch_parts:  # torch marches each shadow ray once, along a straight line
            return
        for k in self._clear:
            packer.parts[k].record["is_clear"] = True
        if panes := [self._bounds[k] for k in self._clear & self._bounds.keys() if self._glass[k].kind != "boundary"]:
            low, high = bounds_of(np.concatenate(panes)) - packer.origin
            margin, header = 0.01 * (high - low).max(), packing.header
            header["has_solid_panes"], header["panes_low"], header["panes_high"] = True, low - margin, high + margin


def solids_around(enclosures: list[Enclosure], position: np.ndarray) -> list[int]:
    """The stack with which a ray starts there, the smallest solid first."""
    found: list[tuple[float, int]] = []
    for enclosure in enclosures:
        low, high = enclosure.bounds.transpose(1, 0, 2)
        near = np.flatnonzero(((low <= position) & (position <= high)).all(axis=1) | enclosure.is_small)
        windings = np.array([_winding_number(enclosure.parts[k], position) for k in near])
        # A part may be a solid by itself, or one of its sides.
        sizes = sorted(np.linalg.norm(high - low, axis=1)[near[windings >= INSIDE]])
        sizes += [np.linalg.norm(high.max(axis=0) - low.min(axis=0))] * DEEPEST
        found += [(size, enclosure.address) for size in sizes[: max(int(windings.sum() + 1 - INSIDE), 0)]]
    return ([address for _, address in sorted(found)] + [NOTHING] * DEEPEST)[:DEEPEST]


def _winding_number(part: Part, position: np.ndarray) -> float:
    """The solid angle of its back, over that of a sphere (Van Oosterom and Strackee 1983). Zero for marched shapes."""
    if isinstance(part.shape, Analytic) and part.shape.kind == "sphere":
        return float(np.linalg.norm(position - part.matrix[:3, 3]) < np.linalg.norm(part.matrix[:3, 0]))
    if not isinstance(part.shape, Mesh):
        return 0.0
    offsets = transform(part.matrix, part.shape.positions) - position
    offsets /= np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-300
    a, b, c = offsets[part.shape.faces.T]
    angles = np.arctan2((a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1))
    return float(np.sign(np.linalg.det(part.matrix[:3, :3])) * angles.sum() / (2 * np.pi))


def _glass_in(material: Material) -> Material | None:
    """What refracts, or lets light through without scattering it, in a material that may be a mix."""
    found = [
        each
        for each in material.ingredients
        if has_glass(each) or each.kind == "boundary" or (each.medium and each.diffuse_transmission > 0)
    ]
    return min(found, key=lambda glass: (glass.medium is None, glass.is_thin), default=None)


def _may_be_smooth(glass: Material) -> bool:
    is_polished = largest_roughness(glass) ** 2 < MIRROR_ALPHA or glass.roughness_texture is not None
    return is_sheer(glass) or (has_glass(glass) and is_polished)


def _overlaps(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of some AABBs: whether it meets another, and whether it meets a larger one. Two flat ones never meet."""
    sides = bounds[:, 1] - bounds[:, 0]
    sizes, count = np.linalg.norm(sides, axis=1), len(bounds)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    if count > MOST_PAIRED:
        return np.ones(count, bool), ranks > 0
    is_flat, margins = sides.min(axis=1, initial=np.inf) <= GROWTH * sizes, GROWTH / 4 * sizes[:, None]
    reaches = (bounds[:, None, 0] - margins[:, None] <= bounds[None, :, 1]).all(axis=2)
    meets = reaches & reaches.T & ~(is_flat[:, None] & is_flat) & ~np.eye(count, dtype=bool)
    return meets.any(axis=1), (meets & (ranks[:, None] > ranks)).any(axis=1)


def _grown(part: Part, bounds: np.ndarray) -> Part:
    """Far from the origin it takes more to get clear of rounding."""
    center = bounds.mean(axis=0)
    growth = min(GROWTH * (1 + 0.1 * np.abs(center).max() / (np.ptp(bounds, axis=0).max() or 1)), 10 * GROWTH)
    return replace(part, matrix=placement(1 + growth, translate=-growth * center) @ part.matrix)


def _has_thin_panes(part: Part) -> bool:
    """Whether a field has glass among its own materials, and all of that is thin and smooth."""
    glasses = [glass for material in own_finishes(part) if (glass := _glass_in(material))]
    return bool(glasses) and all(glass.is_thin and _may_be_smooth(glass) for glass in glasses)


def _is_pane(shape: object) -> bool:
    """Whether rays often leave it as they came. Shadow rays would walk through other glass in vain."""
    if not isinstance(shape, Mesh):
        return False
    step = len(shape.faces) // MOST_FACES + 1
    low, high = bounds_of(corners_of(shape))
    a, b, c = shape.positions[shape.faces[::step].T] - (low + high) / 2
    normals = np.cross(b - a, c - a)
    areas = np.linalg.norm(normals, axis=1)
    # Twice the volume over the area, by the divergence theorem.
    thickness = 2 * abs((a * normals).sum()) / (3 * areas.sum() + 1e-300)
    _, groups = np.unique(
        np.rint(np.abs(normals) / (areas[:, None] + 1e-300) * 50) @ (1, 64, 4096), return_inverse=True
    )
    is_flat = np.bincount(groups, areas).max() > FLATTEST_SOLID * areas.sum()
    return bool(is_flat or thickness < THINNEST_SOLID * np.linalg.norm(high - low))
