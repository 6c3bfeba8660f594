"""Every key of a scene, with its default. docs/scenes.md explains them."""

import inspect
import operator
import sys
from collections.abc import Callable
from itertools import accumulate
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from renderer.io.formats import CLOUD_SUFFIXES, FIELD_SUFFIXES, VOLUME_SUFFIXES
from renderer.scene.inks import Palette
from renderer.scene.shapes import Shape, box_mesh, placement, quad_mesh, unit_sphere
from renderer.scene.values import (
    OR_AUTO,
    Amount,
    Anisotropy,
    Color,
    Direction,
    Extent,
    Factors,
    File,
    Fraction,
    Integer,
    Length,
    Number,
    Pair,
    Point,
    Radiance,
    Section,
)

VERSION = 1
MAX_PIXELS = 2**27
MAX_FRAMES = 100_000
MAX_RESOLUTION = 1536
MAX_CELLS = 20_000
BLUR_LEVELS = 9
WHITE = (1.0, 1.0, 1.0)
Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
FLOOR_CORNERS = ((-1.0, 0.0, 1.0), (1.0, 0.0, 1.0), (1.0, 0.0, -1.0), (-1.0, 0.0, -1.0))


def _typed(default: Callable[[dict[str, Any]], str]) -> BeforeValidator:
    """Fill in the `type` of a mapping that has none."""

    def complete(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        kind = value.get("type", default(value))
        return value | {"type": kind.strip().lower() if isinstance(kind, str) else kind}

    return BeforeValidator(complete)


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
    keyframes: tuple[Keyframe, ...] = ()

    @model_validator(mode="after")
    def _is_a_path(self) -> "Animation":
        times = [key.time for key in self.keyframes]
        if len(times) == 1 or (np.diff(times) <= 0).any():
            raise ValueError("needs two or more keyframes, each with a later `time` than the last")
        if times and not self.frames and (times[-1] - times[0]) * self.fps > MAX_FRAMES:
            raise ValueError(f"is longer than the limit of {MAX_FRAMES:,} frames")
        return self

    def lenses(self, camera: Camera) -> list[dict[str, Any]]:
        """Each keyframe's whole camera: what it leaves out comes from the one before, or from the scene's camera."""
        changes = ({name: getattr(key, name) for name in key.model_fields_set - {"time"}} for key in self.keyframes)
        return list(accumulate(changes, operator.or_, initial=dict(camera)))[1:]


class TextureFile(Section):
    file: File
    scale: Pair = (1.0, 1.0)
    offset: Pair = (0.0, 0.0)
    wrap: Literal["repeat", "clamp", "mirror"] = "repeat"
    nearest: bool = False
    channel: Literal["r", "g", "b", "a"] | None = None
    srgb: bool | None = None


Map = Annotated[
    TextureFile | None, BeforeValidator(lambda value: value if isinstance(value, dict | None) else {"file": value})
]
Ior = Annotated[Number, Field(ge=0.1, le=10)]


class Surface(Section):
    """What all materials have. A factor that is not given is 1 where there is a texture for it."""

    color: Color = (0.7, 0.7, 0.7)
    color_texture: Map = None
    emission: Radiance = (0.0, 0.0, 0.0)
    emission_texture: Map = None
    alpha: Fraction = 1.0
    alpha_texture: Map = None
    alpha_cutoff: Fraction | None = None
    normal_texture: Map = None
    normal_scale: Number = 1.0


class Diffuse(Surface):
    type: Literal["diffuse"]


class Metal(Surface):
    type: Literal["metal"]
    color: Color = (0.9, 0.9, 0.9)
    roughness: Fraction = 0.0
    roughness_texture: Map = None


class Filling(Section):
    """The even medium inside glass."""

    density: Radiance = WHITE
    albedo: Color = (0.9, 0.9, 0.9)
    anisotropy: Anisotropy = 0.0


class Glass(Surface):
    type: Literal["glass"]
    medium: Filling | None = None
    thin: bool = False
    color: Color = WHITE
    ior: Ior = 1.5
    roughness: Fraction = 0.0
    roughness_texture: Map = None


class Principled(Surface):
    type: Literal["principled"]
    ior: Ior = 1.5
    roughness: Fraction = 0.5
    roughness_texture: Map = None
    metallic: Fraction = 0.0
    metallic_texture: Map = None


AnyMaterial = Annotated[Diffuse | Metal | Glass | Principled, Field(discriminator="type"), _typed(lambda _: "diffuse")]


class Placed(Section):
    """What all objects have."""

    material: str | None = None
    emission: Radiance | None = None
    up: Axis | None = None
    scale: Factors = WHITE
    rotate: Point = (0.0, 0.0, 0.0)
    translate: Point = (0.0, 0.0, 0.0)


class Modelled(Placed):
    """What meshes and distance fields have, since one may stand for the other."""

    fit: Length | None = None
    safety_factor: Annotated[Length, Field(le=1)] = 0.9
    adaptive: bool = False


class MeshObject(Modelled):
    type: Literal["mesh"]
    file: File
    smooth: bool | None = None
    vertex_colors: bool = True
    representation: Literal["bvh", "ddf"] = "bvh"
    lights: bool | None = None


def _takes_rays(module: Any) -> bool:
    try:
        inspect.signature(module.forward).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # compiled code has no signature to check
        pass
    return True


class DdfObject(Modelled):
    type: Literal["ddf"]
    file: File | None = None
    colors: bool | None = None
    module: Any = None
    bounds: tuple[Point, Point] = ((-1.0, -1.0, -1.0), (1.0, 1.0, 1.0))
    delta: Length | None = None
    clearance: Length | None = None

    @model_validator(mode="after")
    def _has_a_field(self) -> "DdfObject":
        if (self.file is None) == (self.module is None):
            raise ValueError("needs a `file`, or from Python a `module`, and not both")
        if self.file and (extra := self.model_fields_set & {"bounds", "delta", "clearance"}):
            raise ValueError(f"has `{min(extra)}`, which is for a module; a file brings its own")
        if not self.file and not ("torch" in sys.modules and isinstance(self.module, sys.modules["torch"].nn.Module)):
            raise ValueError("has a `module` that is not a torch.nn.Module")
        if not self.file and not _takes_rays(self.module):
            raise ValueError("has a `module` whose forward does not take two arguments: positions and directions")
        if not np.less(*self.bounds).all():
            raise ValueError("has `bounds` whose first corner is not below the second on every axis")
        return self


class PointsObject(Placed):
    type: Literal["points"]
    file: File
    fit: Length | None = None
    vertex_colors: bool = True
    smoothing: Annotated[Number, Field(ge=0.25, le=100)] = 1.0
    closed: bool | None = None
    resolution: Annotated[Integer, Field(ge=8, le=MAX_RESOLUTION)] | None = None


class StoreObject(Placed):
    type: Literal["store"]
    file: File
    fit: Length | None = None
    vertex_colors: bool = True
    memory: Annotated[Number, Field(ge=1)] = 2000.0
    detail: Length = 1.0


class Stop(Section):
    """A point of a transfer function."""

    value: Number
    density: Amount = 1.0
    albedo: Color | None = None


class VolumeObject(Placed):
    type: Literal["volume"]
    file: File | None = None
    fit: Length | None = None
    density: Annotated[Radiance | None, OR_AUTO] = None
    albedo: Color | None = None
    albedo_file: File | None = None
    anisotropy: Anisotropy | None = None
    nearest: bool | None = None
    voxel: Extent | None = None
    grid: str | None = None
    window: Annotated[Pair | None, OR_AUTO] = None
    transfer: tuple[Stop, ...] = ()
    palette: Palette = Field(default_factory=dict)
    level: Annotated[Amount, Field(le=BLUR_LEVELS - 1)] | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> "VolumeObject":
        values = [stop.value for stop in self.transfer]
        if not self.file and (
            extra := self.model_fields_set & {"voxel", "grid", "window", "transfer", "palette", "level"}
        ):
            raise ValueError(f"has `{min(extra)}`, which needs a `file`")
        if self.emission is not None:
            raise ValueError("has `emission`, but a volume cannot glow")
        if isinstance(self.window, tuple) and not np.float32(self.window[0]) < np.float32(self.window[1]):
            raise ValueError("has a `window` whose first value is not below the second")
        if len(values) == 1 or (np.diff(np.array(values, np.float32)) <= 0).any():
            raise ValueError("has a `transfer` that needs two or more stops, each with a higher `value` than the last")
        if values and self.window and not 0 <= values[0] <= values[-1] <= 1:
            raise ValueError("has a `window`, so the values of its `transfer` should be from 0 to 1")
        return self


class Primitive(Placed):
    """An object that needs no file."""

    def shape(self) -> tuple[Shape, np.ndarray]:
        """With the matrix that gives it its own size and place, before `scale`, `rotate` and `translate`."""
        raise NotImplementedError


class SphereObject(Primitive):
    type: Literal["sphere"]
    center: Point = (0.0, 0.0, 0.0)
    radius: Length = 1.0

    def shape(self) -> tuple[Shape, np.ndarray]:
        return unit_sphere(), placement(self.radius, translate=self.center)


class QuadObject(Primitive):
    type: Literal["quad"]
    corners: Annotated[tuple[Point, ...], Field(min_length=4, max_length=4)] = FLOOR_CORNERS

    def shape(self) -> tuple[Shape, np.ndarray]:
        return quad_mesh(np.array(self.corners, np.float64)), np.eye(4)


class BoxObject(Primitive):
    type: Literal["box"]
    center: Point = (0.0, 0.0, 0.0)
    size: Extent = WHITE

    def shape(self) -> tuple[Shape, np.ndarray]:
        return box_mesh(), placement(self.size, translate=self.center)


def _object_type(keys: dict[str, Any]) -> str:
    if "module" in keys or str(keys.get("file")).lower().endswith(FIELD_SUFFIXES):
        return "ddf"
    if str(keys.get("file")).lower().endswith(CLOUD_SUFFIXES) or keys.keys() & {"smoothing", "closed", "resolution"}:
        return "points"
    if str(keys.get("file")).lower().endswith(VOLUME_SUFFIXES) or keys.keys() & {"density", "albedo", "palette"}:
        return "volume"
    if str(keys.get("file")).lower().rstrip("/\\").endswith(".store") or keys.keys() & {"memory", "detail"}:
        return "store"
    return "quad" if "corners" in keys else "sphere" if "radius" in keys else "mesh"


AnyObject = Annotated[
    MeshObject | DdfObject | PointsObject | StoreObject | VolumeObject | SphereObject | QuadObject | BoxObject,
    Field(discriminator="type"),
    _typed(_object_type),
]


class PointLight(Section):
    type: Literal["point"]
    position: Point = (0.0, 3.0, 0.0)
    intensity: Radiance = (10.0, 10.0, 10.0)
    range: Length | None = None


class SpotLight(PointLight):
    type: Literal["spot"]  # type: ignore[assignment]
    direction: Direction = (0.0, -1.0, 0.0)
    angle: Annotated[Length, Field(le=360)] = 90.0
    inner_angle: Amount = 0.0

    @model_validator(mode="after")
    def _is_a_cone(self) -> "SpotLight":
        if self.inner_angle > self.angle:
            raise ValueError("has an `inner_angle` that is wider than its `angle`")
        return self


class SunLight(Section):
    type: Literal["sun"]
    direction: Direction = (0.0, -1.0, 0.0)
    irradiance: Radiance = (3.0, 3.0, 3.0)
    angle: Annotated[Amount, Field(le=180)] = 0.0


class EnvironmentLight(Section):
    type: Literal["environment"]
    file: File | None = None
    color: Radiance = WHITE
    scale: Amount = 1.0
    rotate: Number = 0.0


class StudioLight(Section):
    type: Literal["studio"]
    color: Radiance = WHITE
    scale: Amount = 1.0
    rotate: Number = 0.0


AnyLight = Annotated[
    PointLight | SpotLight | SunLight | EnvironmentLight | StudioLight,
    Field(discriminator="type"),
    _typed(lambda keys: "point" if "position" in keys else "sun" if "direction" in keys else "environment"),
]


class Description(Section):
    version: Annotated[Integer, Field(ge=1)] = VERSION
    up: Axis = "y"
    camera: Camera = Field(default_factory=Camera)
    image: Image = Field(default_factory=Image)
    integrator: IntegratorSettings = Field(default_factory=IntegratorSettings)
    animation: Animation = Field(default_factory=Animation)
    materials: dict[str, AnyMaterial] = Field(default_factory=dict)
    objects: list[AnyObject] = Field(default_factory=list)
    lights: list[AnyLight] = Field(default_factory=list)
