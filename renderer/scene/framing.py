"""Completes a camera: what the scene leaves out is chosen so that everything is in the picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.scene.description import Camera
from renderer.scene.shapes import Part, bounds_of, outline

THREE_QUARTER_VIEW = unit((0.42, 0.33, 1.0))
MARGIN = 1.12


@dataclass(frozen=True)
class Pose:
    position: np.ndarray
    target: np.ndarray
    """The point that is looked at."""
    right: np.ndarray
    up: np.ndarray
    forward: np.ndarray
    height: float
    """Of the picture: at unit distance for a perspective view, in world units for an orthographic one."""
    focus_distance: float


Shot = tuple[Camera, Pose]


def camera_axes(forward: np.ndarray, wanted_up: object) -> np.ndarray:
    """Rows right, up and forward. Looking straight down or up, the far side (-Z) is at the top."""
    forward = unit(forward)
    for up in (wanted_up or (0, 1, 0), (0, 0, -1), (0, 1, 0)):
        right = np.cross(forward, unit(up))
        if np.linalg.norm(right) > 1e-7:
            break
    right = unit(right)
    return np.array([right, np.cross(right, forward), forward])


def pose_camera(camera: Camera, parts: list[Part], aspect: float, forward: np.ndarray | None = None) -> Pose:
    """`aspect` is the picture's width over its height. A camera without a position looks along `forward`, or else
    its own `direction`."""
    forward = np.array(camera.direction or -THREE_QUARTER_VIEW) if forward is None else forward
    orthographic = camera.type == "orthographic"
    is_whole = camera.position and camera.look_at and (camera.height or not orthographic)
    points = np.zeros((1, 3)) if is_whole else outline(parts)
    target = np.array(camera.look_at) if camera.look_at else bounds_of(points).mean(axis=0)
    view = target - camera.position if camera.position else forward
    axes = camera_axes(view if view.any() else np.array([0.0, 0.0, -1.0]), camera.up)

    x, y, z = axes @ (points - target).T
    reach = MARGIN * np.maximum(np.abs(x) / aspect, np.abs(y))
    slope = np.tan(np.radians(camera.fov) / 2)
    if camera.position:
        position = np.array(camera.position)
    else:
        position = target - axes[2] * (max((reach / slope - z).max(), -MARGIN * z.min()) or 1.0)
    height = (camera.height or 2 * reach.max() or 1.0) if orthographic else 2 * slope
    focus_distance = camera.focus_distance or float(np.linalg.norm(target - position)) or 1.0
    target = target if (target != position).any() else position + axes[2]
    return Pose(position, target, axes[0], axes[1], axes[2], float(height), focus_distance)


def pinned(camera: Camera, pose: Pose) -> Camera:
    """With what was chosen automatically written down, so that it no longer follows the scene."""
    keys: dict[str, Any] = {"position": tuple(pose.position.tolist()), "look_at": tuple(pose.target.tolist())}
    return camera.model_copy(update=keys | ({"height": pose.height} if camera.type == "orthographic" else {}))
