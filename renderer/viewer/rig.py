"""A camera that is moved by hand. It orbits the point that it looks at, and keeps its horizon level."""

from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.model import Mesh
from renderer.scene.description import Camera
from renderer.scene.framing import Pose, pinned, pose_camera
from renderer.scene.shapes import Part, bounds_of, outline
from renderer.scene.values import LARGEST

STEEPEST = np.radians(89.5)
NEAREST, FARTHEST = 1e-4, 1e3
"""From the point that is looked at, in sizes of the scene."""
FLAT_FOV = np.radians(40)
BACKDROP = 5
"""A quad this many times the size of all else is a floor or a wall behind it."""


class Rig:
    """`camera` is the scene's own description until something moves it, so the first view is the command line's."""

    def __init__(self, camera: Camera, parts: list[Part], aspect: float) -> None:
        self.camera, self.aspect, self.is_moved = camera, aspect, False
        self._posed: tuple[object, Pose] | None = None
        self.see(parts)

    def see(self, parts: list[Part]) -> None:
        self._parts, self._posed = parts, None
        self.bounds = bounds_of(outline(parts, budget=0))

    @property
    def pose(self) -> Pose:
        if self._posed is None or self._posed[0] != (self.camera, self.aspect):
            self._posed = (self.camera, self.aspect), pose_camera(self.camera, self._parts, self.aspect)
        return self._posed[1]

    @property
    def up(self) -> np.ndarray:
        up = np.array(self.camera.up or (0.0, 1.0, 0.0))
        return unit(up)

    def _change(self, **keys: Any) -> None:
        self.pin()
        plain = {key: tuple(v.clip(-LARGEST, LARGEST).tolist()) if np.ndim(v) else v for key, v in keys.items()}
        self.camera, self.is_moved = self.camera.model_copy(update=plain), True

    def pin(self) -> None:
        self.camera = pinned(self.camera, self.pose)

    @property
    def _is_flat(self) -> bool:
        return self.camera.type == "orthographic"

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.pose.target - self.pose.position))

    @property
    def apparent_distance(self) -> float:
        """For an orthographic view, that from which a lens of FLAT_FOV would see as much."""
        return self.pose.height / (2 * np.tan(FLAT_FOV / 2)) if self._is_flat else self.distance

    def place(self, position: np.ndarray, target: np.ndarray) -> None:
        """At an apparent distance. An orthographic camera keeps its true one, which keeps it out of the model."""
        if not (distance := float(np.linalg.norm(target - position))):
            return
        if self._is_flat:
            position = target + (position - target) * (self.distance / distance)
            self._change(position=position, look_at=target, height=self.pose.height * distance / self.apparent_distance)
        else:
            self._change(position=position, look_at=target)

    def orbit(self, right: float, down: float) -> None:
        """By a drag, in heights of the picture: the scene turns with it."""
        pose, up = self.pose, self.up
        pitch = np.clip(np.arcsin(np.clip(-pose.forward @ up, -1, 1)) + np.pi * down, -STEEPEST, STEEPEST)
        back = np.cos(np.pi * right) * np.cross(pose.right, up) - np.sin(np.pi * right) * pose.right
        self._change(position=pose.target + self.distance * (np.cos(pitch) * back + np.sin(pitch) * up))

    def pan(self, right: float, down: float) -> None:
        """By a drag, in heights of the picture: the point that is looked at stays under the pointer."""
        pose = self.pose
        self._shift((down * pose.up - right * pose.right) * pose.height * (1 if self._is_flat else self.distance))

    def zoom(self, doublings: float) -> None:
        size = np.ptp(self.bounds, axis=0).max() or 1.0
        now = self.apparent_distance
        distance = np.clip(now * 2.0**-doublings, min(NEAREST * size, now), max(FARTHEST * size, now))
        self.place(self.pose.target - distance * self.pose.forward, self.pose.target)

    def fly(self, right: float, up: float, forward: float) -> None:
        """In distances to the point that is looked at, which moves along."""
        self._shift(self.distance * (right * self.pose.right + up * self.up + forward * self.pose.forward))

    def _shift(self, offset: np.ndarray) -> None:
        self._change(position=self.pose.position + offset, look_at=self.pose.target + offset)

    def frame_all(self) -> None:
        """Bring everything but a large quad behind it into view, from the same direction."""
        free = self.camera.model_copy(update=dict.fromkeys(("position", "look_at", "height", "focus_distance")))
        pose = pose_camera(free, _without_backdrops(self._parts), self.aspect, self.pose.forward)
        height = pose.height if self._is_flat else None
        self._change(position=pose.position, look_at=pose.target, height=height, focus_distance=None)

    def focus(self, x: float, y: float, distance: float) -> None:
        """On what lies this far along the ray through a place, in shares of the picture from its top left.

        The view stays as it is, and from now on orbits at that depth.
        """
        pose = self.pose
        slant = (
            1 if self._is_flat else np.linalg.norm([(x - 0.5) * self.aspect * pose.height, (y - 0.5) * pose.height, 1])
        )
        self._change(look_at=pose.position + pose.forward * (distance / slant), focus_distance=None)

    def set_aperture(self, radius: float) -> None:
        self.camera = self.camera.model_copy(update={"aperture": radius})

    def as_yaml(self) -> str:
        """A line for a scene file, with enough digits to give the same view."""
        pose, camera = self.pose, self.camera
        digits = max(5 - int(np.log10(min(self.distance, self.apparent_distance))), 0)
        keys: dict[str, Any] = {"type": camera.type, "height": pose.height} if self._is_flat else {"fov": camera.fov}
        keys = {"position": pose.position, "look_at": pose.target, "up": camera.up} | keys
        keys |= {"aperture": camera.aperture or None, "focus_distance": camera.focus_distance}

        def spell(value: Any, places: int) -> str:
            if np.ndim(value):
                return f"[{', '.join(spell(number, places) for number in value)}]"
            return value if isinstance(value, str) else np.format_float_positional(round(value, places) + 0.0, trim="-")

        entries = [
            f"{key}: {spell(v, digits if key in ('position', 'look_at') else digits + 3)}"
            for key, v in keys.items()
            if v is not None
        ]
        return f"camera: {{{', '.join(entries)}}}"


def _without_backdrops(parts: list[Part]) -> list[Part]:
    def size(some: list[Part]) -> float:
        return np.ptp(outline(some, budget=0), axis=0).max()

    solid = [part for part in parts if not (isinstance(part.shape, Mesh) and len(part.shape.faces) <= 2)]
    most = BACKDROP * size(solid) if solid else np.inf
    return [part for part in parts if size([part]) <= most]
