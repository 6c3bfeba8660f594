"""The camera of each frame of an animation: a turntable, or a smooth path through keyframes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.scene.description import Animation, Camera
from renderer.scene.framing import pose_camera
from renderer.scene.shapes import Part

TURNTABLE_SECONDS = 3


def frame_count(animation: Animation) -> int:
    keys = animation.keyframes
    seconds = keys[-1].time - keys[0].time if keys else TURNTABLE_SECONDS
    return animation.frames or max(round(seconds * animation.fps), 1) + (bool(keys) and not animation.loop)


def cameras(animation: Animation, camera: Camera, parts: list[Part], aspect: float) -> Iterator[Camera]:
    count = frame_count(animation)
    columns = (_through_keys if animation.keyframes else _turntable)(animation, camera, parts, aspect, count)
    for index in range(count):
        values = {key: column[index].tolist() for key, column in columns.items()}
        yield camera.model_copy(update={key: tuple(v) if isinstance(v, list) else v for key, v in values.items()})


def _turntable(_: Animation, camera: Camera, parts: list[Part], aspect: float, count: int) -> dict[str, np.ndarray]:
    """Once round the point that the camera looks at. What is automatic leaves room for every angle."""
    from scipy.spatial.transform import Rotation

    pose, up = pose_camera(camera, parts, aspect), np.array(camera.up or (0.0, 1.0, 0.0))
    axis, offset, height = unit(up), pose.position - pose.target, pose.height
    turns = Rotation.from_rotvec(np.outer(np.linspace(0, 2 * np.pi, 24, endpoint=False), axis))
    if not camera.position or (camera.type == "orthographic" and not camera.height):
        poses = [pose_camera(camera, parts, aspect, forward) for forward in turns.apply(pose.forward)]
        offset = -pose.forward * max(np.linalg.norm(other.position - other.target) for other in poses)
        height = max(other.height for other in poses)
    turns = Rotation.from_rotvec(np.outer(np.linspace(0, 2 * np.pi, count, endpoint=False), axis))
    columns = {"position": pose.target + turns.apply(offset), "look_at": np.tile(pose.target, (count, 1))}
    if np.linalg.norm(np.cross(axis, pose.forward)) < 1e-6:  # straight down the axis, only the picture can turn
        columns["up"] = turns.apply(pose.up)
    return columns | ({"height": np.full(count, height)} if camera.type == "orthographic" else {})


def _through_keys(
    animation: Animation, camera: Camera, parts: list[Part], aspect: float, count: int
) -> dict[str, np.ndarray]:
    from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

    times, rows = [key.time for key in animation.keyframes], []
    for keys in animation.lenses(camera):
        camera = Camera.model_construct(**keys)
        pose = pose_camera(camera, parts, aspect)
        row: dict[str, Any] = {"position": pose.position, "look_at": pose.target, "up": camera.up or (0, 1, 0)}
        row |= {"fov": camera.fov, "aperture": camera.aperture, "focus_distance": pose.focus_distance}
        rows.append(row | ({"height": pose.height} if camera.type == "orthographic" else {}))
    if not (camera.focus_distance or any(key.focus_distance for key in animation.keyframes)):
        rows = [{name: value for name, value in row.items() if name != "focus_distance"} for row in rows]
    moments, columns = np.linspace(times[0], times[-1], count, endpoint=not animation.loop), {}
    for name in rows[0]:
        values = np.array([row[name] for row in rows], float)
        is_closed = animation.loop and np.array_equal(values[0], values[-1])
        # Paths curve freely. Lengths and angles must not overshoot, or they could leave their range.
        curve = (
            CubicSpline(times, values, bc_type="periodic" if is_closed else "clamped")
            if values.ndim > 1
            else PchipInterpolator(times, values)
        )
        # The camera is at rest at both ends of the path, and of a pause.
        pauses = (values[1:] == values[:-1]).reshape(len(times) - 1, -1).all(axis=1)
        ends = [not is_closed or pauses[0] or pauses[-1]]
        slopes = curve(times, 1)
        slopes[np.array([*ends, *pauses]) | np.array([*pauses, *ends])] = 0
        columns[name] = CubicHermiteSpline(times, values, slopes)(moments)
    return columns
