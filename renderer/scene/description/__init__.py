"""Every key of a scene, with its default. docs/scenes.md explains them."""

import operator
from collections.abc import Mapping
from itertools import accumulate
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool, model_validator

from renderer.scene.description.lighting import AnyLight
from renderer.scene.description.materials import AnyMaterial, Filling
from renderer.scene.description.placed import AnyObject, Axis
from renderer.scene.values import Amount, Direction, Integer, Length, Matrix, Number, Point, Section

VERSION = 1
MAX_PIXELS = 2**27
MAX_FRAMES = 100_000
MAX_CELLS = 20_000
SAMPLES_FOR_NOISE = 2**16
"""The most for a pixel, where a noise level is given without a number of samples."""


class Lens(Section):
    """What a camera has, and a keyframe may change."""

    position: Point | None = None
    look_at: Point | None = None
    up: Direction | None = None
    fov: Annotated[Length, Field(lt=180)] = 40.0
    height: Length | None = None
    aperture: Amount = 0.0
    focus_distance: Length | None = None


class Camera(Lens):
    type: Literal["perspective", "orthographic"] = "perspective"
    direction: Direction | None = None
    from_file: StrictBool | Annotated[int, Field(ge=0)] | str = False
    pose: Matrix | None = None
    convention: Literal["opencv", "opengl"] = "opencv"

    @model_validator(mode="after")
    def _has_a_view(self) -> "Camera":
        if self.height is not None and self.type != "orthographic" and self.from_file is False:
            raise ValueError("has a height, which only `type: orthographic` uses; a perspective view has `fov`")
        if self.position is not None and self.position == self.look_at:
            raise ValueError("has the same `position` and `look_at`")
        if self.position and self.look_at and self.up:
            view = np.subtract(self.look_at, self.position)
            if np.linalg.norm(np.cross(view, self.up)) < 1e-6 * np.linalg.norm(view) * np.linalg.norm(self.up):
                raise ValueError("looks along its own `up`")
        return self


class Image(Section):
    width: Annotated[Integer, Field(ge=1, le=65535)] = 512
    height: Annotated[Integer, Field(ge=1, le=65535)] = 512
    samples: Annotated[Integer, Field(ge=1, lt=2**31)] = 64
    seed: Annotated[Integer, Field(ge=0, lt=2**32)] = 0
    filter: Literal["box", "tent", "gaussian"] = "box"
    transparent: bool = False
    exposure: Annotated[Number, Field(ge=-64, le=64)] = 0.0
    tonemap: Literal["soft", "clip"] = "soft"
    noise: Annotated[Number, Field(ge=1e-4, le=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_room(cls, keys: Any) -> Any:
        has_level = isinstance(keys, Mapping) and keys.get("noise") is not None
        return {"samples": SAMPLES_FOR_NOISE, **keys} if has_level else keys

    @model_validator(mode="after")
    def _fits(self) -> "Image":
        if self.width * self.height > MAX_PIXELS:
            raise ValueError(f"is {self.width} x {self.height}, more than the limit of {MAX_PIXELS:,} pixels")
        return self


INTEGRATORS = {
    "path": "renderer.integrators.path:PathIntegrator",
    "occupancy": "renderer.integrators.path:OccupancyIntegrator",
    "radiosity": "renderer.integrators.radiosity:RadiosityIntegrator",
}
"""Each is a `renderer.integrators.interface.Integrator`, and is imported when it is first used."""


class IntegratorSettings(Section):
    type: Literal[tuple(INTEGRATORS)] = "path"  # type: ignore[valid-type]
    bounces: Annotated[Integer, Field(ge=0, le=10_000)] = 8
    clamp: Length | None = None
    guiding: Literal["auto"] | bool = "auto"
    sharpness: Annotated[Number, Field(ge=0.1, le=10_000)] = 20.0
    display: Literal["gather", "direct", "networks"] | None = None
    cells: Annotated[Integer, Field(ge=16, le=MAX_CELLS)] = 2000
    rays: Annotated[Integer, Field(ge=16, le=100_000)] = 1024


class Keyframe(Lens):
    time: Amount


class Animation(Section):
    frames: Annotated[Integer, Field(ge=1, le=MAX_FRAMES)] | None = None
    fps: Annotated[Number, Field(ge=0.1, le=1000)] = 25.0
    loop: bool = False
    turntable: bool = False
    """Whether the camera goes round a scene whose files move. Without keyframes it goes round any other."""
    play: bool = True
    keyframes: tuple[Keyframe, ...] = ()

    @model_validator(mode="after")
    def _is_a_path(self) -> "Animation":
        times = [key.time for key in self.keyframes]
        if len(times) == 1 or (np.diff(times) <= 0).any():
            raise ValueError("needs two or more keyframes, each with a later `time` than the last")
        if times and self.turntable:
            raise ValueError("has both `keyframes` and `turntable`")
        if times and not self.frames and (times[-1] - times[0]) * self.fps > MAX_FRAMES:
            raise ValueError(f"is longer than the limit of {MAX_FRAMES:,} frames")
        return self

    def lenses(self, camera: Camera) -> list[dict[str, Any]]:
        """Each keyframe's whole camera: what it leaves out comes from the one before, or from the scene's camera."""
        changes = ({name: getattr(key, name) for name in key.model_fields_set - {"time"}} for key in self.keyframes)
        return list(accumulate(changes, operator.or_, initial=dict(camera)))[1:]


class Description(Section):
    version: Annotated[Integer, Field(ge=1)] = VERSION
    up: Axis = "y"
    time: Amount | None = None
    """In seconds, of the animation in its files. Without it they are at rest."""
    camera: Camera = Field(default_factory=Camera)
    image: Image = Field(default_factory=Image)
    integrator: IntegratorSettings = Field(default_factory=IntegratorSettings)
    animation: Animation = Field(default_factory=Animation)
    medium: Filling | None = None
    """Fills the space between the objects, and the camera is in it."""
    materials: dict[str, AnyMaterial] = Field(default_factory=dict)
    objects: list[AnyObject] = Field(default_factory=list)
    lights: list[AnyLight] = Field(default_factory=list)
