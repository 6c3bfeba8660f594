"""Shapes as objects: with their materials, emitters and media, and in the places of their instances."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from renderer.core.limits import check_count
from renderer.core.problems import reading
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.blends import BLACK, GREY, NULL, is_glass, leaves, with_leaves
from renderer.io.scenes.mitsuba.geometry import KINDS, Geometry, Needs, Piece, has_library
from renderer.io.scenes.mitsuba.language import snake_case
from renderer.io.scenes.mitsuba.materials import Materials
from renderer.io.scenes.mitsuba.media import Interior, Media
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.textures import Lookup, Painter

MAX_PLACED = 2**22
"""Shapes, each as often as it is instanced."""
BYTES_PER_PLACED = 2000
GROUPS = ("shapegroup", "merge")


class Shapes:
    def __init__(self, draft: Draft, painter: Painter, media: Media, world: np.ndarray) -> None:
        """`world` is applied to everything."""
        self._draft, self._painter, self._media, self._world = draft, painter, media, world
        self._materials, self._geometry = Materials(draft, painter), Geometry(draft)
        self._grids: set[Interior] = set()
        self._around: Interior | None = None

    def add(self, shapes: list[Plugin], at_sensor: Interior | None) -> None:
        """`at_sensor` is the medium that the sensor is in."""
        instances: dict[Plugin, list[np.ndarray]] = defaultdict(list)
        alone = []
        for shape in self._members(shapes, ("merge",)):
            if shape.type == "instance":
                if not (group := shape.child("shape")) or group.type != "shapegroup":
                    raise shape.element.error("an instance needs a <ref> to a shapegroup")
                instances[group].append(self._world @ shape.transform())
            elif shape.type != "shapegroup":
                alone.append(shape)
        placed: list[tuple[Plugin, list[np.ndarray]]] = [(shape, [self._world]) for shape in alone]
        count = len(placed)
        for group, places in instances.items():
            members, matrices = list(self._members([group], GROUPS)), np.array(places)
            with reading(group.place):
                count += len(members) * len(places)
                check_count(count, "shapes with their instances", MAX_PLACED, BYTES_PER_PLACED)
            # Exporters hide an instance by scaling it to nothing.
            if shown := list(matrices[np.linalg.det(matrices) != 0]):
                placed += [(shape, shown) for shape in members]
        self._surround(at_sensor, [shape for shape, _ in placed])
        for shape, places in placed:
            if shape.type == "instance":
                raise shape.element.error("a shapegroup cannot hold an instance")
            if shape.type in KINDS:
                self._add(shape, places)
            else:
                self._draft.leave_out(shape.label)

    def _members(self, shapes: list[Plugin], groups: tuple[str, ...]) -> Iterator[Plugin]:
        """Each once, however often it is referred to."""
        seen, waiting = set(), shapes[::-1]
        while waiting:
            if (shape := waiting.pop()) not in seen:
                seen.add(shape)
                if shape.type in groups:
                    waiting += shape.children("shape")[::-1]
                else:
                    yield shape

    def _surround(self, medium: Interior | None, shapes: list[Plugin]) -> None:
        """The sensor's medium fills the scene, unless it is what a shape around the sensor holds."""
        if medium and medium.box is not None:
            self._add_grid(medium, None)
        elif medium:
            kinds = [shape for shape in shapes if shape.type in KINDS and shape.has("interior")]
            holders = [shape for shape in kinds if _is_same(self._media.of(shape.get("interior")), medium)]
            if all(_is_same(self._media.of(shape.get("exterior")), medium) for shape in holders):
                self._draft.update("medium", medium.keys, medium.place)
                self._around = medium

    def _add(self, shape: Plugin, places: list[np.ndarray]) -> None:
        shape.ignore("silhouette_sampling_weight")
        if shape.children("sensor"):
            self._draft.leave_out("sensors on shapes")
        bsdfs = {name: bsdf for name, bsdf in shape.nested if bsdf.tag == "bsdf"}
        if (
            shape.is_old
            and shape.type == "obj"
            and any(bsdfs)
            and len(names := self._geometry.material_names(shape)) > 1
        ):
            shape.children("bsdf")
            if bsdfs.keys() & set(map(snake_case, names)):
                for part, name in enumerate(names):
                    self._add_part(shape, bsdfs.get(snake_case(name), bsdfs.get("")), places, part)
                return
        self._add_part(shape, shape.child("bsdf"), places)

    def _add_part(self, shape: Plugin, bsdf: Plugin | None, places: list[np.ndarray], part: int | None = None) -> None:
        emitter, subsurface = shape.child("emitter"), shape.child("subsurface")
        inside, outside = (self._media.of(shape.get(side)) for side in ("interior", "exterior"))
        has_media = shape.has("interior") or shape.has("exterior")
        material = (
            self._materials.of(bsdf) if bsdf else BLACK if emitter else NULL if shape.is_old and has_media else GREY
        )
        is_inverted = shape.flag("flip_normals")
        if subsurface:
            facets = {key: value for key, value in material.items() if key.startswith(("roughness", "distribution"))}
            material = facets | self._media.beneath(subsurface)
        if inside and inside.box is not None:
            self._add_grid(inside, shape)
            inside = None
        if material is NULL and not emitter:
            outside = outside if outside and outside.box is None else None
            if _is_same(inside, outside):
                shape.ignore_rest()
                return
            if not inside and not _is_same(outside, self._around):
                inside, is_inverted = outside, not is_inverted
        material = self._filled(material, inside)
        keys: Keys = {"name": shape.id or None}
        if emitter:
            material, keys["emission"] = self._glowing(material, emitter)
        uses_library = material is GREY and not bsdf and has_library(shape)
        piece = self._geometry.piece(shape, Needs(library=True) if uses_library else _needs_of(material, emitter), part)
        is_inverted ^= piece.is_inverted
        # A normal map's green is at a right angle counter-clockwise of its red there, and here on the side of +v.
        if piece.is_left_handed ^ is_inverted ^ bool(np.linalg.det(piece.matrix) < 0):
            material = with_leaves(material, _with_green_reversed)
        if not uses_library:
            name = (bsdf.id if bsdf else "") or (f"{shape.id}_material" if shape.id and bsdf else "")
            keys["material"] = self._register(name, material, piece.has_flipped_v, (bsdf or shape).place)
        self._place(keys, piece, is_inverted, places, shape)

    def _filled(self, material: Keys, inside: Interior | None) -> Keys:
        if not inside:
            return material
        if material is not NULL and not any(map(is_glass, leaves(material))):
            if "alpha" in material or any(
                leaf.get("thin") or "diffuse_transmission" in leaf for leaf in leaves(material)
            ):
                self._draft.leave_out("a medium behind a mask or a thin surface")
            return material
        return with_leaves(
            material, lambda leaf: leaf | {"medium": inside.keys} if leaf is NULL or is_glass(leaf) else leaf
        )

    def _glowing(self, material: Keys, emitter: Plugin) -> tuple[Keys, object]:
        """The material, and the `emission` of the object. A texture goes to the material."""
        if emitter.type != "area":
            self._draft.approximate(f"{emitter.label} as an area light")
        if material["type"] == "boundary":
            self._draft.approximate("an emitter that lets light through as black")
            material = BLACK
        emitter.ignore("sampling_weight")
        emitter.children("medium")
        keys = self._painter.color_keys("emission", self._painter.paint(emitter, "radiance", 1.0, True), high=np.inf)
        return (material, keys["emission"]) if "emission" in keys else (material | keys, None)

    def _add_grid(self, medium: Interior, shape: Plugin | None) -> None:
        if shape and not (shape.type == "cube" and _is_around(shape.transform(), medium)):
            self._draft.approximate("a grid medium as filling its own box, whatever the shape around it")
        if medium not in self._grids:
            self._grids.add(medium)
            self._draft.add_object(medium.keys | {"matrix": self._world @ medium.keys["matrix"]}, medium.place)

    def _register(self, name: str, material: Keys, has_flipped_v: bool, place: str) -> str:
        keys: Keys = {
            key: value.keys_for(has_flipped_v) if isinstance(value, Lookup) else value
            for key, value in material.items()
        }
        keys.pop("attribute", None)
        if "materials" in keys:
            parts = zip("ab", keys["materials"], strict=True)
            keys["materials"] = [
                self._register(name and f"{name}_{end}", inner, has_flipped_v, place) for end, inner in parts
            ]
        return self._draft.add_material(name, keys, place)

    def _place(self, keys: Keys, piece: Piece, is_inverted: bool, places: list[np.ndarray], shape: Plugin) -> None:
        keys, matrix = piece.keys | keys, piece.matrix
        if len(places) == 1:
            matrix = places[0] @ matrix
        else:
            keys["instances"] = places
        if keys["type"] == "quad":
            # Its corners say more than a matrix, and the scale across it may be anything.
            keys["corners"] = corners = np.array(keys["corners"]) @ matrix[:3, :3].T + matrix[:3, 3]
            is_inverted ^= bool(np.linalg.det(matrix) < 0)
            is_visible, matrix = np.cross(corners[1] - corners[0], corners[3] - corners[0]).any(), np.eye(4)
        else:
            is_visible = np.linalg.det(matrix) != 0 or (keys["type"] == "mesh" and np.linalg.matrix_rank(matrix) == 3)
        if not (is_visible and keys.get("radius", 1)):
            self._draft.leave_out("shapes with a scale of zero")
            return
        keys |= {"matrix": None if (matrix == np.eye(4)).all() else matrix + 0.0, "flip": bool(is_inverted) or None}
        self._draft.add_object(keys, shape.place)


def _is_same(first: Interior | None, second: Interior | None) -> bool:
    return first is second or bool(first and second and repr(first.keys) == repr(second.keys))


def _is_around(cube: np.ndarray, medium: Interior) -> bool:
    """Whether a cube is the box of a grid, to a hundredth."""
    corners = np.column_stack([np.indices((2, 2, 2)).reshape(3, -1).T, np.ones(8)]) @ np.asarray(medium.box).T
    return bool(np.linalg.det(cube)) and abs(abs(np.linalg.solve(cube, corners.T)) - 1).max() < 0.02


def _with_green_reversed(keys: Keys) -> Keys:
    if not (lookup := keys.get("normal_texture")):
        return keys
    gain = np.multiply(lookup.keys.get("gain", 1), (1, -1, 1))
    return keys | {"normal_texture": lookup.changed(gain=gain, bias=(0, 1, 0))}


def _needs_of(material: Keys, emitter: Plugin | None) -> Needs:
    def parts(keys: Keys) -> Iterator[Keys]:
        yield keys
        for inner in keys.get("materials", ()):
            yield from parts(inner)

    keys = {key: value for part in parts(material) for key, value in part.items()}
    is_sided = any(is_glass(leaf) or leaf["type"] == "boundary" for leaf in leaves(material))
    return Needs(
        uvs=any(key.endswith("_texture") or key in ("roughness_v", "anisotropy") for key in keys),
        front=bool(emitter) or is_sided or "bump_texture" in keys or "normal_texture" in keys,
        handedness="normal_texture" in keys,
        attribute=keys.get("attribute", ""),
    )
