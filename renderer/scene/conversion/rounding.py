"""Short numbers and simple transforms, which move nothing by more than about a millionth of its size."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from renderer.scene.shapes import placement

PRECISION = 1e-6
"""Other programs keep their numbers in float32, and write them with six or seven digits."""
TOLERANCE = 2 * PRECISION
"""Of an object's size: how far a corner of its box may move."""
PRECISIONS = (1e-4, 1e-5, PRECISION, 1e-7, 1e-9, 1e-12, 0.0)
"""Tried in turn. An object far from its own origin needs the last ones."""
IDENTITY = {"scale": (1.0, 1.0, 1.0), "rotate": (0.0, 0.0, 0.0), "translate": (0.0, 0.0, 0.0)}


def within(values: ArrayLike, tolerance: ArrayLike) -> np.ndarray:
    """With the fewest decimals that are sure to stay within the tolerance. Whole numbers keep all their digits."""
    values = np.asarray(values, np.float64)
    decimals = np.ceil(-np.log10(np.maximum(2 * np.asarray(tolerance), 1e-300))).clip(min=0)
    power = 10.0 ** decimals.clip(max=22)  # the largest that is exact
    return np.where(decimals > 22, values, np.rint(values * power) / power) + 0.0


def significant(values: ArrayLike, precision: float = PRECISION) -> np.ndarray:
    """Each by its own size."""
    return within(values, precision * np.abs(values))


def places(values: ArrayLike, size: float = np.inf) -> np.ndarray:
    """Points or directions. Far from the origin they keep the digits that matter to something of this size."""
    distance = np.abs(values).max(axis=-1, keepdims=True)
    noise = np.minimum(np.finfo(np.float32).eps * distance, PRECISIONS[0] * size)
    return within(values, np.maximum(PRECISION * np.minimum(distance, size), noise))


def transform_keys(matrix: np.ndarray, corners: np.ndarray, parts: dict[str, Any] | None = None) -> dict[str, Any]:
    """`scale`, `rotate` and `translate` where they can say it, else `matrix`. `parts` are those three, if known.

    `corners` are those of the object's box, before the matrix.
    """
    if not (parts := parts or _decomposed(matrix)) or not _is_close(placement(**parts), matrix, corners):
        return {"matrix": short_matrices(matrix[None], corners)[0].tolist()}
    size = float(_sizes(matrix, corners))
    for key, value in parts.items():
        if np.array_equal(value, IDENTITY[key]):
            continue
        reach = {"scale": np.abs(value), "rotate": 180 / np.pi, "translate": min(np.abs(value).max(), size)}[key]
        # Next to a huge floor there may be small things, so its place is never rounded coarsely.
        for precision in PRECISIONS[2 * (key == "translate") :]:
            if _is_close(placement(**(tried := parts | {key: within(value, precision * reach)})), matrix, corners):
                parts = tried
                break
    return {key: np.asarray(value).tolist() for key, value in parts.items() if not np.array_equal(value, IDENTITY[key])}


def short_matrices(matrices: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(N, 4, 4) for as many."""
    reach = np.abs(matrices[:, :3]).max(axis=1, keepdims=True)
    reach[:, 0, 3] = np.minimum(reach[:, 0, 3], _sizes(matrices, corners))
    result, is_left = matrices.copy(), np.ones(len(matrices), bool)
    for precision in PRECISIONS[2:]:
        result[is_left] = within(matrices[is_left], precision * reach[is_left])
        is_left[is_left] = ~_is_close(result[is_left], matrices[is_left], corners)
    return result


def _sizes(matrices: np.ndarray, corners: np.ndarray) -> np.ndarray:
    return np.ptp(matrices[..., :3, :3] @ corners.T, axis=-1).max(axis=-1)


def _is_close(found: np.ndarray, wanted: np.ndarray, corners: np.ndarray) -> np.ndarray:
    error = (found - wanted)[..., :3, :]
    return np.abs(error[..., :3] @ corners.T + error[..., 3:]).max(axis=(-1, -2)) <= TOLERANCE * _sizes(wanted, corners)


def _decomposed(matrix: np.ndarray) -> dict[str, Any] | None:
    """None if it shears or flattens."""
    scale = np.linalg.norm(matrix[:3, :3], axis=0)
    if not scale.all() or np.abs((turn := matrix[:3, :3] / scale).T @ turn - np.eye(3)).max() > 10 * PRECISION:
        return None
    if np.ptp(scale) < TOLERANCE * scale.max():
        scale[:] = scale.mean()
    if np.linalg.det(turn) < 0:  # mirror the axis that leaves the least to turn
        scale[axis := turn.diagonal().argmin()] *= -1
        turn[:, axis] *= -1
    left, _, right = np.linalg.svd(turn)
    return {"scale": scale, "rotate": _euler_angles(left @ right), "translate": matrix[:3, 3]}


def _euler_angles(turn: np.ndarray) -> np.ndarray:
    """In degrees about X, then Y, then Z. Of the two answers, the one with more zeros, and then the smaller."""

    def with_z(z: float) -> np.ndarray:
        rest = placement(rotate=(0, 0, -z))[:3, :3] @ turn
        x, y = np.degrees(np.arctan2([-rest[1, 2], -rest[2, 0]], [rest[1, 1], rest[0, 0]]))
        angles = np.array([x, y, z])
        return angles - 360 * np.ceil((angles - 180.001) / 360)  # half a turn is 180, also where noise makes it -180

    # In gimbal lock, X can do all that Z would.
    z = np.degrees(np.arctan2(turn[1, 0], turn[0, 0])) if np.hypot(turn[0, 0], turn[1, 0]) > PRECISION else 0.0
    return min(with_z(z), with_z(z + 180), key=lambda angles: ((np.abs(angles) > 1e-3).sum(), np.abs(angles).sum()))
