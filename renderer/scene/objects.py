"""From an object's description to its parts. Each file is read once, and its shapes are shared by all that use it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from renderer.core.cloud import Cloud
from renderer.core.errors import InputError, notice, require
from renderer.core.field import Field, TorchField
from renderer.core.grid import Volume
from renderer.core.limits import check_count
from renderer.core.medium import Medium
from renderer.core.model import Lamp, Material, Mesh, Model, View
from renderer.core.problems import reading
from renderer.io.files import is_store
from renderer.io.formats import MODELS, Role, code_for, has_role
from renderer.io.geometry import GeometryFile
from renderer.io.volumes.reading import is_stack
from renderer.scene import media, shapes
from renderer.scene.description.placed import (
    DdfObject,
    MeshObject,
    Modelled,
    Placed,
    PointsObject,
    Primitive,
    SphereObject,
    StoreObject,
    VolumeObject,
)
from renderer.scene.materials import has_holes, reads_second_uvs, textures_of, without_textures
from renderer.scene.motion.model_states import States
from renderer.scene.shapes import CloudUse, FieldUse, Part, Shape, placement
from renderer.scene.values import LARGEST

if TYPE_CHECKING:
    from renderer.scene.store_discs import Store

CLAY = Material()
UNDER_VERTEX_COLORS = Material(color=(1.0, 1.0, 1.0))
MODULE_CLEARANCE = 0.002
"""Of the longest side of a module's bounds."""
DEEPEST = 1e6
"""The optical depth across a volume beyond which float32 cannot tell one collision from the next."""
UPRIGHT = {"x": (0, 0, 90), "y": (0, 0, 0), "z": (-90, 0, 0), "-x": (0, 0, -90), "-y": (180, 0, 0), "-z": (90, 0, 0)}
"""The turn that takes a file's up to +Y."""
MOST_SQUASHED = 1000
"""The ratio of a field's scale factors beyond which rays lose their way in its space."""
ROUND_ENOUGH = 1e-5
"""Scale factors that differ by less are equal, but for the digits that a matrix was written with."""
MAX_PARTS, BYTES_PER_PART = 2**23, 1200
"""Of one object: its instances times its meshes."""

Shapes = tuple[tuple[Shape, np.ndarray], ...]


@dataclass(eq=False)
class SceneObject:
    placed: Placed
    matrix: np.ndarray
    """From the coordinates of its file, or of its description, to the world."""
    unplaced: list[Part]
    views: Sequence[View] = ()
    lamps: Sequence[Lamp] = ()
    store: "Store | None" = None
    """If it is one. Its part is then an overview."""
    duration: float = 0.0
    """In seconds, of the clip that it plays."""

    @property
    def asks_for_field(self) -> bool:
        return isinstance(self.placed, MeshObject) and self.placed.representation == "ddf"

    @property
    def kind(self) -> str:
        """Its name in `renderer.world.kinds`: what it is, or asks to be, where that is not what its shapes are."""
        if self.asks_for_field:
            return FieldUse.kind
        return "store" if self.store else self.unplaced[0].shape.kind

    @property
    def detail(self) -> np.ndarray | None:
        """If it has levels of detail: how much of each of its pieces was read when it was loaded."""
        return self.store.overview_counts if self.store else None

    @functools.cached_property
    def places(self) -> np.ndarray:
        """(N, 4, 4): its `matrix` in each of its instances."""
        return np.array(self.placed.instances) @ self.matrix if self.placed.instances else self.matrix[None]

    @functools.cached_property
    def parts(self) -> list[Part]:
        each = zip(*(self.places @ part.matrix for part in self.unplaced), strict=True)
        parts = [
            Part(part.shape, matrix, part.material)
            for matrices in each
            for part, matrix in zip(self.unplaced, matrices, strict=True)
        ]
        if self.placed.material is None and any(part.material.medium for part in self.unplaced):
            scaled = functools.cache(_with_scaled_medium)
            scales = np.repeat(abs(np.linalg.det(self.places)) ** (1 / 3), len(self.unplaced))
            for part, scale in zip(parts, scales, strict=True):
                part.material = scaled(part.material, float(f"{scale:.6g}"))
        return parts


class PartMaker:
    def __init__(self, materials: dict[str, Material], known: dict[Path, Any] | None = None, up: str = "y") -> None:
        """The files that are `known` have been read already. `up` is that of files whose object does not say."""
        known, self._up = known or {}, up
        self._read_volume = functools.cache(lambda path, *keys: known.get(path) or media.read_volume(path, *keys))
        self._materials = materials
        file_at = functools.cache(GeometryFile)
        self.repainted: set[Path] = set()
        """Models whose own materials no object shows, and which are read without them."""
        self._read = functools.cache(lambda path: known.get(path) or file_at(path).model(path not in self.repainted))
        self._read_cloud = functools.cache(lambda path: known.get(path) or file_at(path).cloud())
        self._open_store = functools.cache(lambda path: known.get(path) or _open_store(path))
        self._read_field = functools.cache(_read_field)
        self._is_cloud = lambda path: isinstance(known[path], Cloud) if path in known else file_at(path).is_cloud
        self._shaded = functools.cache(self._shade)
        self._unit_fits: dict[object, np.ndarray] = {}
        self._sphere = functools.cache(shapes.sphere_mesh)
        self._flipped = functools.cache(shapes.flipped)
        self._notice = functools.cache(notice)
        self._states = States(None)

    def move_to(self, time: float | None) -> None:
        """The objects that it makes from now on are at this time of their clips."""
        self._states = States(time)
        self._shaded.cache_clear()
        self._flipped.cache_clear()

    def read_ahead(self, placed: Placed) -> None:
        """Reads a model for `make`, which also needs the materials."""
        if isinstance(placed, MeshObject) and has_role(placed.file, *MODELS) and not self._is_cloud(placed.file):
            self._read(placed.file)

    def make(self, placed: Placed) -> SceneObject:
        if isinstance(placed, MeshObject) and self._is_cloud(placed.file):
            placed = _retyped(placed, PointsObject, "has points but no faces")
        elif isinstance(placed, MeshObject) and is_store(placed.file):
            placed = _retyped(placed, StoreObject, "is a store")
        elif isinstance(placed, MeshObject) and is_stack(placed.file):
            placed = _retyped(placed, VolumeObject, "is a print")
        name = str(getattr(placed, "file", None) or placed.name or "the object")
        if placed.flip and not (isinstance(placed, Primitive) or getattr(placed, "representation", None) == "bvh"):
            raise InputError(f"{name}: `flip` is for meshes and built-in shapes, and this is a {_noun_for(placed)}")
        material_of = functools.cache(functools.partial(self._material_of, placed))  # a model may repeat a mesh
        unplaced = [Part(shape, inner, material_of(shape)) for shape, inner in self._shapes_of(placed)]
        if placed.flip:
            unplaced = [replace(part, shape=self._flipped(part.shape)) for part in unplaced]
        if placed.instances:
            with reading(name):
                check_count(len(placed.instances) * len(unplaced), "parts in its instances", MAX_PARTS, BYTES_PER_PART)
        up = placed.up or (self._up if getattr(placed, "file", None) else "y")
        matrix, upright = placed.transform(), placement(rotate=UPRIGHT[up])
        if isinstance(placed, Modelled | PointsObject | StoreObject | VolumeObject) and placed.fit:
            key = (not isinstance(placed, VolumeObject) and getattr(placed, "file", None)) or unplaced[0].shape, up
            if key not in self._unit_fits:
                # A model that moves is measured at rest, so that it has one size at all times.
                at_rest = self._read(placed.file).parts if isinstance(placed, MeshObject) else None
                pairs = at_rest or [(part.shape, part.matrix) for part in unplaced]
                self._unit_fits[key] = _unit_fit([Part(shape, upright @ inner, CLAY) for shape, inner in pairs])
            matrix = matrix @ placement(placed.fit) @ self._unit_fits[key]
        is_field = isinstance(placed, DdfObject | PointsObject) or getattr(placed, "representation", None) == "ddf"
        if is_field and _squash_of(placed) > MOST_SQUASHED:
            raise InputError(f"{name}: a {_noun_for(placed)}'s scale factors may differ at most {MOST_SQUASHED} times")
        if placed.material is None:
            unplaced = [_with_scaled_bumps(part, matrix) for part in unplaced]
        made = SceneObject(placed, matrix @ upright, unplaced)
        if isinstance(placed, MeshObject):
            model = self._model_of(placed)
            made.views, made.lamps = model.views, model.lamps
            made.duration = self._states.duration_of(placed, self._read(placed.file))
        if isinstance(placed, StoreObject):
            made.store = self._open_store(placed.file)
        shapes.check_reach(made.parts, name)
        if isinstance(placed, VolumeObject):
            for part in made.parts[:: len(unplaced)]:
                _check_depth(part, name)
        return made

    def _shapes_of(self, placed: Placed) -> Shapes:
        if isinstance(placed, Primitive):
            shape, matrix = placed.shape()
            if isinstance(placed, SphereObject):
                # Only meshes can be stretched, turned inside out or have holes cut in them.
                is_exact = _squash_of(placed) < 1 + ROUND_ENOUGH and not has_holes(self._material_of(placed, shape))
                shape = shape if is_exact and not placed.flip else self._sphere()
            return ((shape, matrix),)
        if isinstance(placed, DdfObject):
            field = self._read_field(placed.file) if placed.file else _module_field(placed)
            colors = placed.material is None if placed.colors is None else placed.colors
            return ((FieldUse(field, placed.safety_factor, placed.adaptive, colors), field.matrix),)
        if isinstance(placed, PointsObject):
            cloud = self._read_cloud(placed.file)
            colors = placed.vertex_colors and cloud.colors is not None
            return ((CloudUse(cloud, colors, placed.smoothing, placed.closed, placed.resolution), np.eye(4)),)
        if isinstance(placed, VolumeObject):
            return self._volume_shapes(placed)
        if isinstance(placed, StoreObject):
            from renderer.scene.store_discs import discs_of

            return ((discs_of(self._open_store(placed.file).overview, placed.vertex_colors), np.eye(4)),)
        assert isinstance(placed, MeshObject)
        given = None if placed.material is None else self._materials[placed.material]
        keys = placed.smooth, placed.vertex_colors, given is None, placed.front, bool(given and reads_second_uvs(given))
        return self._shaded(self._model_of(placed), *keys)

    def _model_of(self, placed: MeshObject) -> Model:
        return self._states.model_of(placed, self._read(placed.file))

    def _volume_shapes(self, placed: VolumeObject) -> Shapes:
        """The medium and, if it has a material, a box around it."""
        volume: Volume = self._read_volume(*media.arguments_of(placed)) if placed.file else media.even_volume()
        medium = media.make_medium(
            placed, volume, self._read_volume(placed.albedo_file) if placed.albedo_file else None
        )
        glow_file = placed.emission_file or (placed.emission_grid and placed.file)
        glow = media.read_volume(glow_file, grid=placed.emission_grid) if placed.emission_grid and glow_file else None
        glow = glow or (self._read_volume(placed.emission_file) if placed.emission_file else None)
        medium = media.glowing(medium, placed, volume, glow)
        box = ((shapes.box_mesh(), volume.matrix @ placement(translate=0.5)),) if placed.material else ()
        return ((medium, volume.matrix), *box)

    def _shade(
        self, model: Model, smooth: bool | None, vertex_colors: bool, is_own: bool, front: str, second_uvs: bool
    ) -> Shapes:
        """`is_own` if it shows its own materials. `second_uvs` if the one that replaces them reads those."""

        @functools.cache
        def shade(mesh: Mesh) -> Mesh:
            mesh = shapes.wound_by_normals(mesh) if front == "normals" else mesh
            if smooth and mesh.normals is None:
                mesh = shapes.with_smooth_normals(mesh)
            normals, colors = None if smooth is False else mesh.normals, mesh.colors if vertex_colors else None
            if colors is not None and not is_own:
                colors = np.maximum(colors, np.array([0, 0, 0, 1], np.float32))
            if mesh.second_uvs is not None and not (second_uvs or (mesh.material and reads_second_uvs(mesh.material))):
                mesh = replace(mesh, second_uvs=None)
            if not is_own:  # both belong to the file's material, but a converted mesh has only its sides
                mesh = replace(mesh, tangents=None, is_single_sided=mesh.is_single_sided and not mesh.material)
            return replace(mesh, normals=normals, colors=colors)

        return tuple((shade(mesh), matrix) for mesh, matrix in model.parts)

    def _material_of(self, placed: Placed, shape: Shape) -> Material:
        if isinstance(shape, Medium):
            return CLAY
        if placed.material is not None:
            material = self._materials[placed.material]
        elif isinstance(shape, Mesh):
            material = shape.material or (CLAY if shape.colors is None else UNDER_VERTEX_COLORS)
        elif isinstance(shape, CloudUse):
            material = UNDER_VERTEX_COLORS if shape.colors else CLAY
        else:
            material = (shape.field.material if isinstance(shape, FieldUse) else None) or CLAY
        lacks_uvs = isinstance(shape, FieldUse | CloudUse) or (isinstance(shape, Mesh) and shape.uvs is None)
        if (
            isinstance(placed, MeshObject | DdfObject | PointsObject | StoreObject)
            and lacks_uvs
            and textures_of(material)
        ):
            kind = "mesh" if isinstance(placed, MeshObject) else _noun_for(placed)
            cause = f"a {kind} has no texture coordinates, so its material's textures are left out"
            self._notice(f"{placed.file or 'module'}: {cause}")
            material = without_textures(material)
        return (
            material
            if placed.emission is None or isinstance(placed, VolumeObject)
            else replace(material, emission=placed.emission)
        )


def _with_scaled_medium(material: Material, scale: float) -> Material:
    """A model's own glass absorbs per unit of its file, so that it has the same tint at any size."""
    if material.medium is None or scale in (0, 1):
        return material
    red, green, blue = np.minimum(np.divide(material.medium.density, scale), LARGEST).tolist()
    return replace(material, medium=replace(material.medium, density=(red, green, blue)))


def _with_scaled_bumps(part: Part, matrix: np.ndarray) -> Part:
    """A model's own bumps are in its file's units, and a material's are in the world's."""
    if not part.material.bump_texture:
        return part
    scale = float(abs(np.linalg.det(matrix)) ** (1 / 3))
    return replace(part, material=replace(part.material, bump_scale=part.material.bump_scale * scale))


def _squash_of(placed: Placed) -> float:
    """The largest ratio of the scale factors that it has in one place."""
    matrices = np.array(placed.instances or [np.eye(4)]) @ placed.transform()
    factors = np.linalg.svd(matrices[:, :3, :3], compute_uv=False)
    return float((np.maximum(factors[:, 0], 1e-100) / np.maximum(factors[:, 2], 1e-200)).max())


def _noun_for(placed: Placed) -> str:
    if isinstance(placed, VolumeObject):
        return "volume"
    return "point cloud" if isinstance(placed, PointsObject | StoreObject) else "distance field"


def _retyped(placed: MeshObject, kind: type[PointsObject | StoreObject | VolumeObject], reason: str) -> Placed:
    """Only the file can say that a .ply or .obj has no faces, or that a name is a folder of slices."""
    if extra := placed.model_fields_set - set(kind.model_fields):
        raise InputError(f"{placed.file}: {reason}, and `{min(extra)}` is for meshes")
    keys: dict[str, Any] = {key: getattr(placed, key) for key in placed.model_fields_set}
    keys["type"] = get_args(kind.model_fields["type"].annotation)[0]
    return kind.model_construct(**keys)


def _check_depth(part: Part, name: str) -> None:
    medium = part.shape
    assert isinstance(medium, Medium)
    sides = np.linalg.svd(part.matrix[:3, :3], compute_uv=False)
    if sides[2] < 1e-9 * max(sides[0], 1e-3):
        raise InputError(f"{name}: the volume is too small or too flat to trace")
    depth = float(medium.bounds[0].max()) * medium.density_at(part.matrix).max() * sides[0]
    if not depth <= DEEPEST:
        cause = f"its largest extinction times its length is {depth:.3g}, and the limit is {DEEPEST:g}"
        raise InputError(f"{name}: {cause}; lower its `density`")


def _open_store(path: Path) -> "Store":
    from renderer.scene.store_discs import open_store

    return open_store(path)


def _read_field(path: Path) -> Field:
    from renderer.io.stored.ddf import read_ddf

    field = (code_for(path, Role.FIELD) or read_ddf)(path)
    if isinstance(field, TorchField):
        require("torch", f"{path}: a field of the paper preset", "train")
    return field


def _module_field(placed: DdfObject) -> TorchField:
    box = np.array(placed.bounds)
    return TorchField(
        matrix=np.eye(4),
        outline=np.array(list(product(*box.T))),
        box=box,
        delta=placed.delta or np.inf,
        clearance=placed.clearance or MODULE_CLEARANCE * np.ptp(box, axis=0).max(),
        module=placed.module,
    )


def _unit_fit(parts: list[Part]) -> np.ndarray:
    """The matrix that makes the longest side of some parts 1, and stands them on the origin."""
    low, high = shapes.bounds_of(shapes.outline(parts))
    foot = np.array([(low[0] + high[0]) / 2, low[1], (low[2] + high[2]) / 2])
    scale = 1 / ((high - low).max() or 1)
    return placement(scale, translate=-scale * foot)
