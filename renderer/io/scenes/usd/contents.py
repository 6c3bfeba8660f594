"""What a stage holds at one time, as plain data in its own space and units."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from renderer.core.model import Clipping, Mesh
from renderer.io.scenes.draft import Keys


@dataclass(frozen=True)
class Request:
    path: Path
    session: str
    """Requests of one session may share the open stage."""
    seconds: float = 0.0
    known: frozenset[str] = frozenset()
    """The digests of meshes and the names of packed images that need not be sent again."""
    is_model: bool = False


@dataclass(frozen=True)
class Picture:
    """Stands where the keys of a texture have their `file`."""

    name: str
    """A path, or one such as `chair.usdz[wood.png]` for a file in a package."""
    border: tuple[bool, ...] = (False, False)
    """Whether transparent black texels are put around it, along u and along v."""
    channel: int | None = None
    """One channel, which is shown as grey."""


@dataclass(eq=False)
class Piece:
    """A shape with one material."""

    prim: str
    shape: str | Keys
    """The digest of a mesh, or an object's own keys."""
    material_name: str
    material: Keys | None
    matrices: np.ndarray
    """(N, 4, 4)"""


@dataclass(eq=False)
class Light:
    prim: str
    kind: str
    """Distant, Dome, Rect, Disk, Sphere or Cylinder."""
    radiance: np.ndarray
    """Before it is normalised."""
    is_normalized: bool
    size: np.ndarray
    """Half its extent along its own axes."""
    angle: float = 0.0
    cone: tuple[float, float] | None = None
    """The degrees from -Z at which it begins to fade, and ends."""
    picture: Picture | None = None
    is_point: bool = False
    is_seen: bool = False
    """Whether the file asks that the camera sees it."""
    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))


@dataclass(eq=False)
class Viewpoint:
    prim: str
    matrix: np.ndarray
    fov: float | None
    height: float | None
    """Of an orthographic one."""
    aspect: float
    resolution: tuple[int, int] | None
    aperture: float
    focus_distance: float
    exposure: float
    clipping: Clipping


@dataclass
class Remarks:
    approximated: set[str] = field(default_factory=set)
    left_out: set[str] = field(default_factory=set)


@dataclass(eq=False)
class StageContents:
    to_world: np.ndarray
    """(4, 4): to metres, with +Y up."""
    duration: float
    fps: float
    layers: list[Path]
    remarks: Remarks
    pieces: list[Piece] = field(default_factory=list)
    lights: list[Light] = field(default_factory=list)
    viewpoints: list[Viewpoint] = field(default_factory=list)
    """The one to render through comes first."""
    meshes: dict[str, Mesh] = field(default_factory=dict)
    packed: dict[str, bytes] = field(default_factory=dict)
