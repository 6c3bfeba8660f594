"""Reads each kind of geometric prim as a cage of polygons."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.core.limits import check_triangles
from renderer.io.meshes.catmull_clark import INFINITELY_SHARP
from renderer.io.meshes.polygons import grid_quads
from renderer.io.rows import Rows, ranks
from renderer.io.scenes.usd import tessellation
from renderer.io.scenes.usd.polygon_cage import HARD_EDGE, Cage
from renderer.io.scenes.usd.stage.attributes import PrimError, Reading, finite
from renderer.io.scenes.usd.stage.primvars import Primvars, Spread

HAND_WRITTEN_FACES = 64
STRAND_TRIANGLES = 2**20
"""What points or curves may take, unless even their coarsest form has more."""
THIN = 0.002
"""Of their extent: the width of points and curves that state none."""
PATCH_STEPS, MOST_PATCH_STEPS = 8, 256


@dataclass
class Geometry:
    cage: Cage
    spread: Spread
    face_numbers: np.ndarray | None = None
    """Of a mesh: the file's number for each face of the cage."""


def geometry_of(prim: Any, reading: Reading) -> Geometry | None:
    """None if it is empty."""
    kind = prim.GetTypeName().removesuffix("_1")
    geometry = READERS.get(kind, _solid)(prim, reading)
    return geometry if geometry and len(geometry.cage.polygons) else None


def _whole(cage: Cage, **others: tuple[int, np.ndarray]) -> Geometry:
    rows = {"constant": (1, np.zeros(len(cage.polygons.values), np.int64)), **others}
    return Geometry(cage, {kind: (count, found.view) for kind, (count, found) in rows.items()})


def _solid(prim: Any, reading: Reading) -> Geometry:
    def size(name: str, default: float = 0.0) -> float:
        return abs(reading.number(prim, name, default))

    kind, axis, radius = prim.GetTypeName().removesuffix("_1"), reading.get(prim, "axis", "Z"), size("radius")
    if axis not in tessellation.AXES:
        raise PrimError("its axis is not X, Y or Z")
    if kind in ("Cube", "Plane"):
        cage = (
            tessellation.cube(size("size"))
            if kind == "Cube"
            else tessellation.plane(size("width"), size("length"), axis)
        )
        by_vertex = len(cage.positions), cage.polygons.values
        others = {"vertex": by_vertex, "varying": by_vertex} if kind == "Plane" else {}
        return _whole(cage, uniform=(len(cage.polygons), cage.net.owners), **others)
    ends = size("radiusBottom", radius), 0 if kind == "Cone" else size("radiusTop", radius)
    return _whole(
        (tessellation.capsule if kind in ("Sphere", "Capsule") else tessellation.frustum)(*ends, size("height"), axis)
    )


def _mesh(prim: Any, reading: Reading) -> Geometry | None:
    points = reading.points(prim)
    if prim.GetTypeName() == "TetMesh":
        corners = reading.array(prim, "surfaceFaceVertexIndices", np.int32).ravel()
        corners = corners if len(corners) else _outer_faces(reading.array(prim, "tetVertexIndices", np.int32))
        sizes = np.full(len(corners) // 3, 3)
    else:
        sizes, corners = (reading.array(prim, name, np.int32) for name in ("faceVertexCounts", "faceVertexIndices"))
    if not (len(sizes) and len(points)):
        return None
    if sizes.ndim != 1 or corners.ndim != 1 or sizes.min() < 0 or sizes.sum(dtype=np.int64) != len(corners):
        raise PrimError(f"its faceVertexCounts do not add up to its {len(corners):,} faceVertexIndices")
    if len(corners) and not 0 <= corners.min() <= corners.max() < len(points):
        raise PrimError(f"an index is out of range: there are {len(points):,} points")
    numbers = np.flatnonzero(sizes >= 3)
    kept = np.flatnonzero(np.repeat(sizes >= 3, sizes))
    cage = Cage(points, Rows(corners[kept], sizes[numbers].astype(np.int64)))
    cage.is_left_handed = reading.get(prim, "orientation") == "leftHanded"
    spread: Spread = {
        "constant": (1, lambda: np.zeros(len(kept), np.int64)),
        "vertex": (len(points), lambda: cage.polygons.values),
        "faceVarying": (len(corners), lambda: kept),
        "uniform": (len(sizes), lambda: np.repeat(numbers, cage.polygons.sizes)),
        "varying": (len(points), lambda: cage.polygons.values),
    }
    if len(numbers):
        _shade(cage, prim, reading, Primvars(prim, reading, spread, {}))
    return Geometry(cage, spread, numbers)


def _outer_faces(tetrahedra: np.ndarray) -> np.ndarray:
    faces = tetrahedra.reshape(-1, 4)[:, [1, 2, 3, 0, 3, 2, 0, 1, 3, 0, 2, 1]].reshape(-1, 3)
    _, firsts, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    return faces[firsts[counts == 1]].ravel()


def _shade(cage: Cage, prim: Any, reading: Reading, primvars: Primvars) -> None:
    scheme = reading.get(prim, "subdivisionScheme", "none")
    is_stated = prim.GetAttribute("subdivisionScheme") and prim.GetAttribute("subdivisionScheme").HasAuthoredValue()
    is_smooth = scheme in ("catmullClark", "loop")
    if not (is_smooth and is_stated) and (normals := primvars.values("normals")) is not None and normals.shape[1] == 3:
        cage.channels["normals"] = primvars.channel("normals")
    elif is_smooth:
        cage.shading = "subdivided"
        _crease(cage, prim, reading)
        # Catmull-Clark is USD's default, but the author of a scan or of a few boxes never asked for it, nor saw it.
        is_plain = not is_stated and cage.edge_sharpness is None and cage.vertex_sharpness is None
        if is_plain and (cage.polygons.sizes == 3).all() and len(cage.polygons) > HAND_WRITTEN_FACES:
            cage.shading = "smooth"
        elif is_plain and len(cage.polygons) <= HAND_WRITTEN_FACES:
            cage.shading = "angled"
            if (cage.bends > HARD_EDGE).any():
                reading.remarks.approximated.add("small meshes that name no subdivisionScheme as polygons")
        elif scheme == "loop":
            reading.remarks.approximated.add("Loop subdivision as Catmull-Clark")
        cage.keeps_corners = reading.get(prim, "interpolateBoundary") != "edgeOnly"
        cage.linear_uvs = str(reading.get(prim, "faceVaryingLinearInterpolation"))


def _crease(cage: Cage, prim: Any, reading: Reading) -> None:
    count = len(cage.positions)
    chain, lengths, pinned = (
        reading.array(prim, name, np.int64) for name in ("creaseIndices", "creaseLengths", "cornerIndices")
    )
    sharpness, pinning = (
        np.nan_to_num(reading.array(prim, name)).clip(0, INFINITELY_SHARP)
        for name in ("creaseSharpnesses", "cornerSharpnesses")
    )
    if len(pinned) and len(pinned) == len(pinning) and 0 <= pinned.min() <= pinned.max() < count:
        cage.vertex_sharpness = np.zeros(count)
        cage.vertex_sharpness[pinned] = pinning
    elif len(pinned):
        reading.remarks.left_out.add("corners whose lists do not agree")
    if not len(lengths):
        return
    edge_count = len(chain) - len(lengths)
    if lengths.min() < 2 or lengths.sum() != len(chain) or len(sharpness) not in (len(lengths), edge_count):
        reading.remarks.left_out.add("creases whose lists do not agree")
        return
    starts = np.flatnonzero(ranks(lengths) < np.repeat(lengths, lengths) - 1)
    sharpness = sharpness if len(sharpness) == edge_count else np.repeat(sharpness, lengths - 1)

    def keys_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.minimum(first, second).astype(np.int64) * count + np.maximum(first, second)

    creased, corners = keys_of(chain[starts], chain[starts + 1]), cage.polygons.values
    edges, order = keys_of(corners, corners[cage.net.following]), np.argsort(creased)
    nearest = order[np.searchsorted(creased, edges, sorter=order).clip(max=len(order) - 1)]
    cage.edge_sharpness = np.where(creased[nearest] == edges, sharpness[nearest], 0)
    del cage.net


def _radii(prim: Any, reading: Reading, points: np.ndarray, rows: dict[str, tuple[int, np.ndarray]]) -> Any:
    """The channel of half the widths, if there are any, for samples that have these rows."""
    primvars = Primvars(prim, reading, {kind: (count, found.view) for kind, (count, found) in rows.items()}, {})
    if primvars.values("widths") is None:
        return np.full(len(rows["constant"][1]), (THIN * np.ptp(points, axis=0).max() or 1) / 2)
    channel = primvars.channel("widths")
    return np.abs(channel.values[channel.rows, 0]) / 2


def _points(prim: Any, reading: Reading) -> Geometry | None:
    if not len(points := reading.points(prim)):
        return None
    check_triangles(8 * len(points))
    each = len(points), np.arange(len(points))
    radii = _radii(prim, reading, points, {"constant": (1, 0 * each[1]), "vertex": each, "varying": each})
    cage, owners = tessellation.balls(points, radii, STRAND_TRIANGLES)
    reading.remarks.approximated.add("points as small balls")
    return _whole(cage, vertex=(len(points), owners), varying=(len(points), owners))


def _curves(prim: Any, reading: Reading) -> Geometry | None:
    points, counts = reading.points(prim), reading.array(prim, "curveVertexCounts", np.int64)
    if not (len(points) and len(counts)):
        return None
    if counts.min() < 0 or counts.sum() != len(points):
        raise PrimError(f"its curveVertexCounts do not add up to its {len(points):,} points")
    basis, wrap = reading.get(prim, "basis"), reading.get(prim, "wrap")
    if prim.GetTypeName() != "BasisCurves":
        basis, wrap = "bspline" if prim.GetTypeName() == "NurbsCurves" else "catmullRom", "pinned"
        reading.remarks.approximated.add(f"{prim.GetTypeName()} as uniform splines")
    elif reading.get(prim, "type") == "linear" or basis not in tessellation.BASES:
        basis = None
    detail = int(np.clip(np.sqrt(STRAND_TRIANGLES / (2 * len(points))), 1, 12))
    samples, weights = tessellation.along_curves(counts, basis, wrap, detail * (3 if basis == "bezier" else 1))
    if not len(weights):
        return None
    check_triangles(2 * max(detail, 3) * len(weights))

    # Values that are not positions come from the nearest control point, or the nearest end of a segment.
    ends = tessellation.along_curves(counts, basis, wrap, 1)[0].sizes
    curve = np.repeat(np.arange(len(counts)), samples.sizes)
    nearest_end = np.rint(ranks(samples.sizes) / (samples.sizes[curve] - 1) * (ends[curve] - 1)).astype(np.int64)
    ends = np.maximum(ends - (wrap == "periodic"), 0)
    rows = {
        "constant": (1, 0 * curve),
        "vertex": (len(points), samples.values[np.arange(len(curve)), weights.argmax(axis=1)]),
        "uniform": (len(counts), curve),
        "varying": (int(ends.sum()), (np.cumsum(ends) - ends)[curve] + nearest_end % ends[curve]),
    }
    centres = np.einsum("nk,nkx->nx", weights, points[samples.values])
    radii = _radii(prim, reading, points, rows)
    cage, owners = tessellation.tubes(centres, radii, samples.sizes[samples.sizes > 0], max(detail, 3))
    reading.remarks.approximated.add("curves as tubes")
    return _whole(cage, **{kind: (count, found[owners]) for kind, (count, found) in rows.items()})


def _patch(prim: Any, reading: Reading) -> Geometry | None:
    from scipy.interpolate import BSpline

    if not len(points := reading.points(prim)):
        return None
    weights = finite(reading.array(prim, "pointWeights"), "pointWeights")
    bases = []
    for axis in "vu":
        knots, degree = finite(reading.array(prim, f"{axis}Knots"), "knots"), reading.get(prim, f"{axis}Order", 0) - 1
        low, high = np.clip(reading.get(prim, f"{axis}Range", (-np.inf, np.inf)), knots[degree], knots[-degree - 1])
        places = np.linspace(low, high, min(PATCH_STEPS * len(knots), MOST_PATCH_STEPS))
        bases.append(BSpline.design_matrix(places, knots, degree).toarray())
    controls = np.column_stack([points, np.ones(len(points))]) * (weights[:, None] if len(weights) else 1)
    grid = np.einsum("av,bu,vuk->abk", *bases, controls.reshape(bases[0].shape[1], -1, 4), optimize=True)
    positions = finite(grid[..., :3] / grid[..., 3:], "pointWeights").reshape(-1, 3)
    cage = tessellation.cage_of(positions, grid_quads(*grid.shape[:2]))
    cage.shading, cage.is_left_handed = "smooth", reading.get(prim, "orientation") == "leftHanded"
    if len(reading.get(prim, "trimCurve:counts", ())):
        reading.remarks.left_out.add("trim curves")
    return _whole(cage)


READERS = {"Mesh": _mesh, "TetMesh": _mesh, "Points": _points, "NurbsPatch": _patch}
READERS |= dict.fromkeys(("BasisCurves", "NurbsCurves", "HermiteCurves"), _curves)
KINDS = {*READERS, "Sphere", "Cube", "Cylinder", "Cone", "Capsule", "Plane"}
