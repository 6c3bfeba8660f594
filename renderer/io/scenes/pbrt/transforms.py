"""pbrt's transforms, as 4 x 4 matrices that act on columns."""

import numpy as np

from renderer.core.errors import InputError
from renderer.io.scenes.pbrt.syntax import Statement

IDENTITY = np.eye(4)


def matrix_of(statement: Statement) -> np.ndarray:
    matrix, numbers = IDENTITY.copy(), statement.arguments
    match statement.directive:
        case "Translate":
            matrix[:3, 3] = numbers
        case "Scale":
            matrix[:3, :3] *= numbers
        case "Rotate" if numbers[0]:
            axis = normalized(numbers[1:], "the axis of Rotate is zero", statement.place)
            # Rounding makes quarter turns exact, so that walls which should meet do.
            cosine, sine = np.round([np.cos(np.radians(numbers[0])), np.sin(np.radians(numbers[0]))], 15)
            x, y, z = sine * axis
            matrix[:3, :3] = (1 - cosine) * np.outer(axis, axis) + [[cosine, -z, y], [z, cosine, -x], [-y, x, cosine]]
        case "LookAt":
            eye, target, up = numbers.reshape(3, 3)
            forward = normalized(target - eye, "LookAt looks at its own position", statement.place)
            right = normalized(np.cross(up, forward), "LookAt looks along its own up", statement.place)
            matrix[:3, :3] = right, np.cross(forward, right), forward
            matrix[:3, 3] = -matrix[:3, :3] @ eye
        case "Transform" | "ConcatTransform":
            *perspective, divisor = numbers[3::4].tolist()
            if not max(map(abs, perspective)) < 1e-5 * abs(divisor):
                raise InputError(f"{statement.place}: the matrix is not affine; its numbers go column by column")
            matrix[:3] = numbers.reshape(4, 4).T[:3] / divisor
    return matrix


def normalized(vector: np.ndarray, problem: str, place: str) -> np.ndarray:
    if not 0 < (length := np.linalg.norm(vector)) < np.inf:
        raise InputError(f"{place}: {problem}")
    return vector / length


def is_singular(matrices: np.ndarray) -> np.ndarray:
    """For one, or for a stack of them."""
    linear = matrices[..., :3, :3]
    return np.abs(np.linalg.det(linear)) <= 1e-12 * np.linalg.norm(linear, axis=-2).prod(axis=-1)


def inverse(matrix: np.ndarray, place: str) -> np.ndarray:
    if not np.isfinite(matrix).all() or is_singular(matrix):
        raise InputError(f"{place}: the transform has a scale of zero, or an infinite one")
    return np.linalg.inv(matrix)


def apply(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]
