"""The table of file formats. To add one, write its module and give it an entry in `FORMATS`.

An entry names its code, which is imported only when a file needs it. Scene loading, messages and the help of the
commands take their lists of suffixes from here.
"""

import functools
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from renderer.core.tables import load


class Role(Enum):
    """What a format holds or takes, and so what its code is. A reader raises FormatError for a file it cannot use."""

    SCENE = auto()
    """`read(path) -> Source`"""
    MESH = auto()
    """`read(path) -> Model`"""
    CLOUD = auto()
    """`read(path) -> Cloud`"""
    MESH_OR_CLOUD = auto()
    """A class such as `renderer.io.meshes.reading.MeshOrCloudReader` describes."""
    SCAN = auto()
    """`chunks(path, is_kept) -> Iterator[Scan]`, for a cloud with all its attributes. Without it they are lost."""
    FIELD = auto()
    """`read(path) -> Field`"""
    VOLUME = auto()
    """`read(path) -> Volume`"""
    NAMED_VOLUMES = auto()
    """`read(path, name) -> Volume`, where None is the file's own choice."""
    FITTED_VOLUME = auto()
    """`decode(path, level) -> Volume`"""
    PRINT = auto()
    """`open(path)`, a context that gives a `Stack` of slices."""
    ENVIRONMENT_MAP = auto()
    """`read(path) -> (H, W, 4) pixels`"""
    MESH_OUTPUT = auto()
    """`write(path, positions, faces, colors)`"""
    CLOUD_OUTPUT = auto()
    """`write(path, parts, bounds, sample)`, as `write_chunks` is called."""
    IMAGE_OUTPUT = auto()
    """`write(temporary, pixels)`"""
    FIGURE_OUTPUT = auto()
    """`encode(figure, kind) -> bytes`, for one of matplotlib's."""
    FILM_OUTPUT = auto()
    """A module with `check(path, transparent, size, frames, fps)` and `writer(temporary, fps)`."""


@dataclass(frozen=True)
class Format:
    suffixes: str
    """Between spaces, in lower case. The help of a command names only the first."""
    code: dict[Role, str]
    """As `renderer.core.tables.load` takes it."""
    is_rare: bool = False
    """Whether the help leaves it out altogether."""

    @functools.cached_property
    def endings(self) -> tuple[str, ...]:
        return tuple(self.suffixes.split())


# What several entries share.
_TRIMESH = {Role.MESH_OUTPUT: "renderer.io.meshes.writing:write_with_trimesh"}
_GLTF = {Role.MESH_OR_CLOUD: "renderer.io.gltf.reading:GltfReader"}
_USD = {Role.SCENE: "renderer.io.scenes.usd.reading:read", Role.MESH: "renderer.scene.foreign.usd_model:read"}
_COLUMNS = {Role.CLOUD: "renderer.io.points.xyz:read_cloud", Role.SCAN: "renderer.io.points.xyz:chunks"}
_SURVEY = {Role.CLOUD: "renderer.io.points.surveys:read_cloud", Role.SCAN: "renderer.io.points.surveys:chunks"}
_LAS = _SURVEY | {Role.CLOUD_OUTPUT: "renderer.io.points.las_writing:write_cloud"}
_NIFTI = {Role.VOLUME: "renderer.io.volumes.medical:read_nifti"}
_MAP = {Role.ENVIRONMENT_MAP: "renderer.io.images.pictures:read_texture_pixels"}
_FIGURE = {Role.FIGURE_OUTPUT: "renderer.io.exports:encode_figure"}

FORMATS = (
    Format(".yaml .yml .json", {Role.SCENE: "renderer.io.scenes.source:read_source"}),
    Format(".xml", {Role.SCENE: "renderer.io.scenes.mitsuba.reading:read"}),
    Format(".pbrt .pbrt.gz", {Role.SCENE: "renderer.io.scenes.pbrt.reading:read"}),
    Format(".obj", {Role.MESH_OR_CLOUD: "renderer.io.meshes.obj:ObjReader", **_TRIMESH}),
    Format(
        ".ply",
        {
            Role.MESH_OR_CLOUD: "renderer.io.meshes.ply:PlyReader",
            Role.SCAN: "renderer.io.meshes.ply:vertex_chunks",
            Role.CLOUD_OUTPUT: "renderer.io.points.ply_writing:write_cloud",
            **_TRIMESH,
        },
    ),
    Format(".ply.gz", {Role.MESH_OR_CLOUD: "renderer.io.meshes.ply:PlyReader"}, is_rare=True),
    Format(".stl", {Role.MESH: "renderer.io.meshes.stl:read", **_TRIMESH}),
    Format(".off", {Role.MESH: "renderer.io.meshes.off:read", **_TRIMESH}),
    Format(".gltf", _GLTF),
    Format(".glb", {**_GLTF, **_TRIMESH, Role.CLOUD_OUTPUT: "renderer.io.gltf.writing:write_cloud"}),
    Format(".usd .usda .usdc", _USD),
    Format(".usdz", _USD),
    Format(".ddf", {Role.FIELD: "renderer.io.stored.ddf:read_ddf"}),
    Format(".xyz", {**_COLUMNS, Role.CLOUD_OUTPUT: "renderer.io.points.xyz_writing:write_cloud"}),
    Format(".xyzn .xyzrgb", _COLUMNS, is_rare=True),
    Format(".pts .asc .csv", _COLUMNS),
    Format(".pcd", {Role.CLOUD: "renderer.io.points.pcd:read_cloud", Role.SCAN: "renderer.io.points.pcd:chunks"}),
    Format(".las", _LAS),
    Format(".laz", _LAS),
    Format(".e57", _SURVEY),
    Format(".points", {Role.CLOUD: "renderer.io.stored.points:read_cloud"}),
    Format(".npy", {Role.VOLUME: "renderer.io.volumes.plain:read_npy"}),
    Format(".vol", {Role.VOLUME: "renderer.io.volumes.plain:read_vol"}),
    Format(".vdb", {Role.NAMED_VOLUMES: "renderer.io.volumes.vdb:read"}),
    Format(".nrrd .nhdr", {Role.VOLUME: "renderer.io.volumes.medical:read_nrrd"}),
    Format(".nii", _NIFTI),
    Format(".nii.gz", _NIFTI),
    Format(".volume", {Role.FITTED_VOLUME: "renderer.volumes.decoding:decoded_volume"}),
    Format(".zip", {Role.PRINT: "renderer.io.volumes.slices:open_stack"}),
    Format(".png", {Role.IMAGE_OUTPUT: "renderer.io.images.pictures:write_png", **_FIGURE}),
    Format(".jpg .jpeg", {Role.IMAGE_OUTPUT: "renderer.io.images.pictures:write_jpeg", **_FIGURE}),
    Format(".hdr", _MAP),
    Format(".pfm", _MAP, is_rare=True),
    Format(".exr", {**_MAP, Role.IMAGE_OUTPUT: "renderer.io.images.exr:write_exr"}),
    Format(".svg", _FIGURE),
    Format(".pdf", _FIGURE),
    Format(".gif", {Role.FILM_OUTPUT: "renderer.io.images.gif"}),
    Format(".mp4", {Role.FILM_OUTPUT: "renderer.io.images.mp4"}),
)

MODELS = (Role.MESH, Role.MESH_OR_CLOUD)
GRIDS = (Role.VOLUME, Role.NAMED_VOLUMES)


def code_for(path: Path, role: Role) -> Any:
    """Imports what does this for a file of this name. None if its format has no such role."""
    entry = _entry_for(path, role)
    return load(entry) if entry else None


def has_role(path: Path, *roles: Role) -> bool:
    """By its name alone."""
    return any(_entry_for(path, role) for role in roles)


def _entry_for(path: Path, role: Role) -> str | None:
    name = path.name.lower()
    return next((each.code[role] for each in FORMATS if name.endswith(each.endings) and role in each.code), None)


def _with(*roles: Role) -> list[Format]:
    return [each for each in FORMATS if each.code.keys() & roles]


def suffixes(*roles: Role, first: str = "") -> tuple[str, ...]:
    """Of the formats with any of these roles, in the order of the table. Those named in `first` are moved up."""
    found = [suffix for each in _with(*roles) for suffix in each.suffixes.split()]
    return tuple(dict.fromkeys([*(suffix for suffix in first.split() if suffix in found), *found]))


def usual(listed: tuple[str, ...]) -> list[str]:
    """Those of some suffixes that the help of a command names."""
    named = {each.suffixes.split()[0] for each in FORMATS if not each.is_rare}
    return [suffix for suffix in listed if suffix in named]


SCENE_SUFFIXES = suffixes(Role.SCENE)
MODEL_SUFFIXES = suffixes(*MODELS)
FIELD_SUFFIXES = suffixes(Role.FIELD)
CLOUD_SUFFIXES = suffixes(Role.CLOUD)
MESH_OR_CLOUD_SUFFIXES = suffixes(Role.MESH_OR_CLOUD, first=".ply .obj .glb")
VOLUME_SUFFIXES = suffixes(*GRIDS, Role.FITTED_VOLUME, Role.PRINT)
MAP_SUFFIXES = suffixes(Role.ENVIRONMENT_MAP)
SHAPE_SUFFIXES = (*MODEL_SUFFIXES, *FIELD_SUFFIXES, *CLOUD_SUFFIXES, *VOLUME_SUFFIXES, *MAP_SUFFIXES)
"""Of all that can be rendered without a scene."""
MESH_OUTPUTS = suffixes(Role.MESH_OUTPUT, first=".ply")
CLOUD_OUTPUTS = suffixes(Role.CLOUD_OUTPUT, first=".ply .las .laz .xyz")
IMAGE_SUFFIXES = suffixes(Role.IMAGE_OUTPUT)
FIGURE_SUFFIXES = suffixes(Role.FIGURE_OUTPUT)
FILM_SUFFIXES = suffixes(Role.FILM_OUTPUT)
