"""The keys of objects."""

import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool, StrictInt, WrapValidator, model_validator

from renderer.io.formats import CLOUD_SUFFIXES, FIELD_SUFFIXES, VOLUME_SUFFIXES
from renderer.scene.inks import Palette
from renderer.scene.shapes import Shape, box_mesh, cylinder_mesh, disc_mesh, placement, quad_mesh, turn_to, unit_sphere
from renderer.scene.values import (
    OR_AUTO,
    WHITE,
    Amount,
    Anisotropy,
    Color,
    Extent,
    Factors,
    File,
    Integer,
    Length,
    Matrices,
    Matrix,
    Number,
    Pair,
    Point,
    Radiance,
    Section,
    typed,
)

MAX_RESOLUTION = 1536
BLUR_LEVELS = 9
Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
FLOOR_CORNERS = ((-1.0, 0.0, 1.0), (1.0, 0.0, 1.0), (1.0, 0.0, -1.0), (-1.0, 0.0, -1.0))


Choice = Annotated[StrictInt, Field(ge=0)] | str


def _name_or_number(value: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError("should be a name, or a number from 0") from None


class Placed(Section):
    """What all objects have."""

    name: str | None = None
    material: str | None = None
    emission: Radiance | None = None
    up: Axis | None = None
    scale: Factors = WHITE
    rotate: Point = (0.0, 0.0, 0.0)
    translate: Point = (0.0, 0.0, 0.0)
    matrix: Matrix | None = None
    instances: Matrices | None = None
    """It stands once at each of these, which apply after its own transform."""
    flip: bool = False
    """Makes its back its front."""

    @model_validator(mode="after")
    def _has_one_transform(self) -> "Placed":
        if self.matrix and (extra := self.model_fields_set & {"scale", "rotate", "translate"}):
            raise ValueError(f"has both `matrix` and `{min(extra)}`")
        return self

    def transform(self) -> np.ndarray:
        return np.array(self.matrix) if self.matrix else placement(self.scale, self.rotate, self.translate)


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
    representation: Literal["bvh", "ddf", "neural"] = "bvh"
    lights: bool | None = None
    variant: Annotated[Choice | None, WrapValidator(_name_or_number)] = None
    clip: Annotated[StrictBool | Choice | None, WrapValidator(_name_or_number)] = None
    repeat: bool = False
    front: Literal["winding", "normals"] = "winding"
    """What tells a triangle's front where the two disagree."""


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
    emission_file: File | None = None
    """A grid over the same box, which multiplies `emission`."""
    emission_grid: str | None = None
    """The same, by its name in an OpenVDB file: the `emission_file`, or else the `file`."""
    temperature: Annotated[Number, Field(ge=500, le=40_000)] | None = None
    """In kelvin, where that grid is highest."""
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
        if self.emission_grid and not (self.file or self.emission_file):
            raise ValueError("has `emission_grid`, which needs a `file` or an `emission_file`")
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


class DiscObject(Primitive):
    """It faces +Y."""

    type: Literal["disc"]
    center: Point = (0.0, 0.0, 0.0)
    radius: Length = 1.0
    inner_radius: Amount = 0.0
    mapping: Literal["planar", "polar"] = "planar"

    @model_validator(mode="after")
    def _has_an_area(self) -> "DiscObject":
        if self.inner_radius >= self.radius:
            raise ValueError("has an `inner_radius` that is not below its `radius`")
        return self

    def shape(self) -> tuple[Shape, np.ndarray]:
        mesh = disc_mesh(self.inner_radius / self.radius, self.mapping == "polar")
        return mesh, placement(self.radius, translate=self.center)


class CylinderObject(Primitive):
    type: Literal["cylinder"]
    start: Point = (0.0, 0.0, 0.0)
    end: Point = (0.0, 1.0, 0.0)
    radius: Length = 1.0
    caps: bool = True

    @model_validator(mode="after")
    def _has_a_length(self) -> "CylinderObject":
        if not np.linalg.norm(np.subtract(self.end, self.start)):
            raise ValueError("has the same `start` and `end`")
        return self

    def shape(self) -> tuple[Shape, np.ndarray]:
        axis = np.subtract(self.end, self.start)
        matrix = placement(translate=self.start)
        matrix[:3, :3] = turn_to(axis) * (self.radius, np.linalg.norm(axis), self.radius)
        return cylinder_mesh(self.caps), matrix


def _object_type(keys: dict[str, Any]) -> str:
    if "module" in keys or str(keys.get("file")).lower().endswith(FIELD_SUFFIXES):
        return "ddf"
    if str(keys.get("file")).lower().endswith(CLOUD_SUFFIXES) or keys.keys() & {"smoothing", "closed", "resolution"}:
        return "points"
    if str(keys.get("file")).lower().endswith(VOLUME_SUFFIXES) or keys.keys() & {"density", "albedo", "palette"}:
        return "volume"
    if str(keys.get("file")).lower().rstrip("/\\").endswith(".store") or keys.keys() & {"memory", "detail"}:
        return "store"
    if keys.keys() & {"start", "end", "inner_radius"}:
        return "disc" if "inner_radius" in keys else "cylinder"
    return "quad" if "corners" in keys else "sphere" if "radius" in keys else "mesh"


AnyObject = Annotated[
    MeshObject
    | DdfObject
    | PointsObject
    | StoreObject
    | VolumeObject
    | SphereObject
    | QuadObject
    | BoxObject
    | DiscObject
    | CylinderObject,
    Field(discriminator="type"),
    typed(_object_type),
]
