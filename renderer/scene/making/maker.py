"""From an object's description to its parts. The shapes of a file are shared by all objects that use it."""

import functools
from dataclasses import replace
from itertools import product

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.field import TorchField
from renderer.core.grid import Volume
from renderer.core.limits import check_count
from renderer.core.medium import Medium
from renderer.core.model import Material, Model
from renderer.core.problems import reading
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
from renderer.scene.making.appearance import CLAY, material_of, noun_for, shaded, with_scaled_bumps
from renderer.scene.making.files import ObjectFiles
from renderer.scene.materials import has_holes, reads_second_uvs
from renderer.scene.motion.model_states import States
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import CloudUse, FieldUse, Part, Shape, placement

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


class PartMaker:
    def __init__(self, materials: dict[str, Material], files: ObjectFiles | None = None, up: str = "y") -> None:
        """`up` is that of files whose object does not say."""
        self._materials, self._files, self._up = materials, files or ObjectFiles({}), up
        self._material_of = functools.partial(material_of, materials=materials, say=functools.cache(notice))
        self._shaded = functools.cache(shaded)
        self._unit_fits: dict[object, np.ndarray] = {}
        self._sphere = functools.cache(shapes.sphere_mesh)
        self._flipped = functools.cache(shapes.flipped)
        self._states = States(None)

    def move_to(self, time: float | None) -> None:
        """The objects that it makes from now on are at this time of their clips."""
        self._states = States(time)
        self._shaded.cache_clear()
        self._flipped.cache_clear()

    def make(self, placed: Placed) -> SceneObject:
        placed = self._files.typed(placed)
        name = str(getattr(placed, "file", None) or placed.name or "the object")
        if placed.flip and not (isinstance(placed, Primitive) or getattr(placed, "representation", None) == "bvh"):
            raise InputError(f"{name}: `flip` is for meshes and built-in shapes, and this is a {noun_for(placed)}")
        material_for = functools.cache(functools.partial(self._material_of, placed))  # a model may repeat a mesh
        unplaced = [Part(shape, inner, material_for(shape)) for shape, inner in self._shapes_of(placed)]
        if placed.flip:
            unplaced = [replace(part, shape=self._flipped(part.shape)) for part in unplaced]
        if placed.instances:
            with reading(name):
                check_count(len(placed.instances) * len(unplaced), "parts in its instances", MAX_PARTS, BYTES_PER_PART)
        up = placed.up or (self._up if getattr(placed, "file", None) else "y")
        matrix, upright = placed.transform(), placement(rotate=UPRIGHT[up])
        if isinstance(placed, Modelled | PointsObject | StoreObject | VolumeObject) and placed.fit:
            matrix = matrix @ placement(placed.fit) @ self._unit_fit_of(placed, unplaced, up)
        is_field = isinstance(placed, DdfObject | PointsObject) or getattr(placed, "representation", "bvh") != "bvh"
        if is_field and _squash_of(placed) > MOST_SQUASHED:
            raise InputError(f"{name}: a {noun_for(placed)}'s scale factors may differ at most {MOST_SQUASHED} times")
        if placed.material is None:
            unplaced = [with_scaled_bumps(part, matrix) for part in unplaced]
        made = SceneObject(placed, matrix @ upright, unplaced)
        if isinstance(placed, MeshObject):
            model = self._model_of(placed)
            made.views, made.lamps = model.views, model.lamps
            made.duration = self._states.duration_of(placed, self._files.model(placed.file))
        if isinstance(placed, StoreObject):
            made.store = self._files.store(placed.file)
        shapes.check_reach(made.parts, name)
        if isinstance(placed, VolumeObject):
            for part in made.parts[:: len(unplaced)]:
                _check_depth(part, name)
        return made

    def _unit_fit_of(self, placed: Placed, unplaced: list[Part], up: str) -> np.ndarray:
        key = (not isinstance(placed, VolumeObject) and getattr(placed, "file", None)) or unplaced[0].shape, up
        if key not in self._unit_fits:
            # A model that moves is measured at rest, so that it has one size at all times.
            at_rest = self._files.model(placed.file).parts if isinstance(placed, MeshObject) else None
            pairs, upright = at_rest or [(part.shape, part.matrix) for part in unplaced], placement(rotate=UPRIGHT[up])
            self._unit_fits[key] = _unit_fit([Part(shape, upright @ inner, CLAY) for shape, inner in pairs])
        return self._unit_fits[key]

    def _shapes_of(self, placed: Placed) -> Shapes:
        if isinstance(placed, Primitive):
            shape, matrix = placed.shape()
            if isinstance(placed, SphereObject):
                # Only meshes can be stretched, turned inside out or have holes cut in them.
                is_exact = _squash_of(placed) < 1 + ROUND_ENOUGH and not has_holes(self._material_of(placed, shape))
                shape = shape if is_exact and not placed.flip else self._sphere()
            return ((shape, matrix),)
        if isinstance(placed, DdfObject):
            field = self._files.field(placed.file) if placed.file else _module_field(placed)
            colors = placed.material is None if placed.colors is None else placed.colors
            return ((FieldUse(field, placed.safety_factor, placed.adaptive, colors), field.matrix),)
        if isinstance(placed, PointsObject):
            cloud = self._files.cloud(placed.file)
            colors = placed.vertex_colors and cloud.colors is not None
            return ((CloudUse(cloud, colors, placed.smoothing, placed.closed, placed.resolution), np.eye(4)),)
        if isinstance(placed, VolumeObject):
            return self._volume_shapes(placed)
        if isinstance(placed, StoreObject):
            from renderer.scene.store_discs import discs_of

            return ((discs_of(self._files.store(placed.file).overview, placed.vertex_colors), np.eye(4)),)
        assert isinstance(placed, MeshObject)
        given = None if placed.material is None else self._materials[placed.material]
        keys = placed.smooth, placed.vertex_colors, given is None, placed.front, bool(given and reads_second_uvs(given))
        return self._shaded(self._model_of(placed), *keys)

    def _model_of(self, placed: MeshObject) -> Model:
        return self._states.model_of(placed, self._files.model(placed.file))

    def _volume_shapes(self, placed: VolumeObject) -> Shapes:
        """The medium and, if it has a material, a box around it."""
        volume: Volume = self._files.volume(*media.arguments_of(placed)) if placed.file else media.even_volume()
        medium = media.make_medium(
            placed, volume, self._files.volume(placed.albedo_file) if placed.albedo_file else None
        )
        glow_file = placed.emission_file or (placed.emission_grid and placed.file)
        glow = media.read_volume(glow_file, grid=placed.emission_grid) if placed.emission_grid and glow_file else None
        glow = glow or (self._files.volume(placed.emission_file) if placed.emission_file else None)
        medium = media.glowing(medium, placed, volume, glow)
        box = ((shapes.box_mesh(), volume.matrix @ placement(translate=0.5)),) if placed.material else ()
        return ((medium, volume.matrix), *box)


def _squash_of(placed: Placed) -> float:
    """The largest ratio of the scale factors that it has in one place."""
    matrices = np.array(placed.instances or [np.eye(4)]) @ placed.transform()
    factors = np.linalg.svd(matrices[:, :3, :3], compute_uv=False)
    return float((np.maximum(factors[:, 0], 1e-100) / np.maximum(factors[:, 2], 1e-200)).max())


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
