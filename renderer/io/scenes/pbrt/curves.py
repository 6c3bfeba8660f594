"""Curves, as tubes and ribbons of triangles."""

from array import array

import numpy as np

from renderer.core.arrays import unit
from renderer.core.limits import check_triangles
from renderer.core.model import Mesh
from renderer.io.scenes.pbrt.entity import Entity

TO_CUBIC_BEZIER = {
    ("bezier", 3): np.eye(4),
    ("bezier", 2): np.array([[3, 0, 0], [1, 2, 0], [0, 2, 1], [0, 0, 3]]) / 3,
    ("bspline", 3): np.array([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6,
    ("bspline", 2): np.array([[3, 3, 0], [1, 5, 0], [0, 5, 1], [0, 3, 3]]) / 6,
}
"""From the control points of one segment, by basis and degree."""
DETAIL = ((1_000, 16, 8), (20_000, 8, 5), (200_000, 4, 3), (np.inf, 2, 3))
"""Up to so many segments: the steps along each, and the sides of a tube."""


class Strands:
    """Curves of one type, as cubic Bezier segments."""

    def __init__(self) -> None:
        self._points, self._ends, self._normals = array("d"), array("d"), array("d")

    def add(self, curve: Entity) -> None:
        basis, degree = curve.choice("basis", "bezier", "bspline"), curve.integer("degree", 3)
        points, stride = curve.rows("P", 3), degree if basis == "bezier" else 1
        if degree not in (2, 3):
            raise curve.error("a curve's degree is 2 or 3", "degree")
        if points is None or len(points) <= degree or (len(points) - 1 - degree) % stride:
            raise curve.error(f"'P' has the wrong number of points for a {basis} curve of degree {degree}", "P")
        count, width = (len(points) - 1 - degree) // stride + 1, curve.number("width", 1)
        first, last = float(curve.number("width0", width)), float(curve.number("width1", width))
        for segment in range(count):
            controls = TO_CUBIC_BEZIER[basis, degree] @ points[segment * stride :][: degree + 1]
            self._points.frombytes(controls.tobytes())
            self._ends.extend(first + (last - first) * (segment + end) / count for end in (0, 1))
        if curve.choice("type", "flat", "cylinder", "ribbon") == "ribbon":
            if (normals := curve.rows("N", 3)) is None or len(normals) != count + 1:
                raise curve.error(f"a ribbon of {count} segments needs {count + 1} normals in 'N'", "N")
            self._normals.frombytes(np.hstack([normals[:-1], normals[1:]]).tobytes())
        curve.ignore("splitdepth")

    def mesh(self) -> Mesh:
        """u runs along each segment, and v across it."""
        controls, ends = np.frombuffer(self._points).reshape(-1, 4, 3), np.frombuffer(self._ends).reshape(-1, 2, 1)
        steps, sides = next(detail for most, *detail in DETAIL if len(controls) <= most)
        sides = 1 if self._normals else sides
        check_triangles(2 * len(controls) * steps * sides)
        t = np.linspace(0, 1, steps + 1)[:, None]
        centres = (np.array([1, 3, 3, 1]) * t ** np.arange(4) * (1 - t) ** np.arange(3, -1, -1)) @ controls
        # A little inside the ends, where a doubled control point leaves no derivative.
        inner = t.clip(1e-3, 1 - 1e-3)
        tangents = unit(np.hstack([(1 - inner) ** 2, 2 * inner * (1 - inner), inner**2]) @ np.diff(controls, axis=1))
        radii, v = (np.hstack([1 - t, t]) @ ends)[..., None] / 2, np.linspace(0, 1, sides + 1)[:, None]
        if self._normals:
            facing = np.hstack([1 - t, t]) @ unit(np.frombuffer(self._normals).reshape(-1, 2, 3))
            offsets, normals = unit(np.cross(facing, tangents))[:, :, None] * (2 * v - 1), None
        else:
            across = _carried_along(tangents)
            angle = -2 * np.pi * v
            normals = across[:, :, None] * np.cos(angle) + np.cross(tangents, across)[:, :, None] * np.sin(angle)
            # A convex outline is on average as wide as its perimeter over pi (Cauchy), so this keeps the width.
            offsets = normals * (np.pi / sides / np.sin(np.pi / sides))
            normals = normals.reshape(-1, 3).astype(np.float32)
        positions = centres[:, :, None] + radii * offsets
        number = np.arange(positions.size // 3, dtype=np.int32).reshape(positions.shape[:3])
        a, b, c, d = number[:, :-1, :-1], number[:, 1:, :-1], number[:, 1:, 1:], number[:, :-1, 1:]
        uvs = np.tile(np.stack(np.broadcast_arrays(t, v.T), -1).reshape(-1, 2).astype(np.float32), (len(controls), 1))
        return Mesh(positions.reshape(-1, 3), np.stack([a, b, c, a, c, d], -1).reshape(-1, 3), normals, uvs)


def _carried_along(tangents: np.ndarray) -> np.ndarray:
    """Unit vectors across (N, steps, 3) tangents, each as close as can be to the last, so that tubes do not twist."""
    across, last = np.empty_like(tangents), np.eye(3)[np.abs(tangents[:, 0]).argmin(axis=1)]
    for step, tangent in enumerate(tangents.transpose(1, 0, 2)):
        across[:, step] = last = unit(last - tangent * (last * tangent).sum(axis=1, keepdims=True))
    return across
