"""Reads a pbrt scene: runs its statements, and then joins each shape with its material, light and medium."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError
from renderer.core.limits import check_count, check_triangles
from renderer.core.model import Mesh, Model
from renderer.core.problems import FormatError, quote, reading
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.pbrt import baking, camera, legacy, materials, media, quadrics, shapes
from renderer.io.scenes.pbrt.directives import Interpreter, Shape
from renderer.io.scenes.pbrt.entity import Document, Entity, Reference
from renderer.io.scenes.pbrt.lights import Lights
from renderer.io.scenes.pbrt.patterns import Pattern, Points, Value, clamped, scaled
from renderer.io.scenes.pbrt.textures import Textures
from renderer.io.scenes.source import Source

MAX_PLACED, BYTES_PER_PLACED = 2**24, 1000
"""Shapes, with each instance counted."""
MAX_MIXED = 32
"""Materials within one mix, at any depth."""


def read(path: Path) -> Source:
    with reading(path):
        scene = Interpreter(Document(Draft(path)))
        scene.run()
        Converter(scene).run()
    return scene.document.draft.finish()


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise InputError(f"{place}: {error}") from None


class Converter:
    def __init__(self, scene: Interpreter) -> None:
        self._scene, self._draft, self._is_v3 = scene, scene.document.draft, scene.document.is_v3
        self._mirror = camera.convert_camera(scene.settings["Camera"], scene.settings["Film"])
        self._textures, self._baker = Textures(scene.document), baking.Baker(self._draft)
        response = camera.film_response(scene.settings["Film"], scene.settings["Camera"])
        self._lights = Lights(self._mirror, response, self._textures)
        self._materials: dict[Entity, tuple[Keys, int]] = {}
        self._mixing: list[Entity] = []
        self._files: dict[tuple[int, bool], Path] = {}
        self._triangles = 0
        self._grids: dict[Entity, None] = {}
        self._insides: dict[Entity | None, Entity | None] = {}
        self._alpha = functools.cache(clamped)

    def run(self) -> None:
        scene = self._scene
        camera.convert_sampling(scene.settings, scene.options)
        groups = [(scene.shapes, None), *((name.resolve(), np.array(at)) for name, at in scene.instances.items())]
        placed = sum(len(group) * (1 if at is None else len(at)) for group, at in groups)
        check_count(placed, "shapes with their instances", MAX_PLACED, BYTES_PER_PLACED)
        self._find_media([shape for group, _ in groups for shape in group])
        for group, instances in groups:
            for shape in group:
                with _at(shape.entity.place):
                    self._add_shape(shape, instances)
        for medium in self._grids:
            with _at(medium.place):
                if keys := media.volume(medium, self._mirror, self._lights.response):
                    self._draft.add_object(keys, medium.place)
            medium.report_unused()
        for light in scene.lights:
            with _at(light.place):
                if keys := self._lights.convert(light):
                    self._draft.add_light(keys, light.place)
        camera.report_caustics(scene.settings["Integrator"])
        for entity in (*scene.settings.values(), scene.options, *scene.lights):
            entity.report_unused()

    def _find_media(self, all_shapes: list[Shape]) -> None:
        """The medium that fills all other space is the camera's, or what lies outside the solids around the camera."""
        outer = _resolved(self._scene.last_medium if self._is_v3 else self._scene.camera_medium)
        self._grids = {outer: None} if outer and not media.is_even(outer) else {}
        for shape in all_shapes:
            if (inside := _resolved(shape.state.inside)) is not (outside := _resolved(shape.state.outside)):
                self._insides.setdefault(inside, outside)
                self._grids |= {each: None for each in (inside, outside) if each and not media.is_even(each)}
        for _ in self._insides:
            outer = self._insides.get(outer, outer) if outer else None
        self._outer = outer
        if outer and media.is_even(outer):
            self._draft.update("medium", self._filling(outer), outer.place)

    def _filling(self, medium: Entity) -> Keys:
        keys = media.filling(medium, self._lights.response)
        medium.report_unused()
        return keys

    def _material(self, entity: Entity) -> Keys:
        if entity in self._mixing:
            raise entity.error(f"the material {quote(entity.name)} is a mix of itself")
        if entity not in self._materials:
            count = 1

            def parts(name: str) -> list[Keys]:
                nonlocal count
                entity.values(name, "string")
                named = [reference.resolve() for reference in entity.references.get(name, [])]
                found = [self._material(each) for each in named] if len(self._mixing) < MAX_MIXED else []
                count += sum(self._materials[each][1] for each in named) if found else MAX_MIXED * len(named)
                if count > MAX_MIXED:
                    raise entity.error(f"the mix has more materials than the limit of {MAX_MIXED}")
                return found

            self._mixing.append(entity)
            self._materials[entity] = self._convert(materials.Inputs(entity, self._textures, parts)), count
            self._mixing.pop()
            entity.report_unused()
        return self._materials[entity][0]

    def _convert(self, inputs: materials.Inputs) -> Keys:
        entity = inputs.entity
        convert = (
            legacy.mix if "namedmaterial1" in inputs else (materials.MATERIALS | legacy.MATERIALS).get(entity.kind)
        )
        if convert is None:
            self._draft.approximate(f"the material {quote(entity.kind)} as diffuse")
            entity.ignore(*entity.given)
            return {"type": "diffuse", "color": 0.5}
        keys = convert(inputs)
        if entity.text("normalmap"):
            return keys | {"normal_texture": {"file": entity.file("normalmap"), "srgb": False}}
        bump = inputs.scalar("bumpmap" if "bumpmap" in inputs else "displacement", 0)
        return keys | {"bump": bump} if isinstance(bump, Pattern) else keys

    def _surface(self, shape: Shape) -> tuple[Keys | None, bool]:
        """The keys of all that it looks like, or None if it is invisible; and whether its medium lies in front."""
        entity, state, material = shape.entity, shape.state, shape.state.material.resolve()
        if self._is_v3 and (own := {name for name in entity.given if name not in shapes.PARAMETERS}):
            # pbrt-v3 lets a shape override the parameters of its material.
            given = material.given | {name: entity.given[name] for name in own}
            material = replace(material, given=given, references=material.references | entity.references, used={"type"})
            entity.ignore(*own)
        keys, is_inverted = dict(self._material(material)), False
        inside, outside = _resolved(state.inside), _resolved(state.outside)
        if inside is not outside:
            # A solid whose normals point inwards has its medium on what pbrt calls the outside.
            is_inverted = inside is self._outer and outside not in self._insides and media.is_even(outside)
            inside = outside if is_inverted else inside
            if (
                inside
                and inside in self._grids
                and inside.kind != "nanovdb"
                and not media.is_within(inside, self._mesh(shape), entity.matrix)
            ):
                self._draft.approximate("a grid as its whole box, not cut to the shape around it")
            if keys["type"] in ("boundary", "glass", "mix") and not keys.get("thin"):
                keys = self._filled(keys, inside, is_inverted)
            elif media.is_even(inside) and (keys.get("thin") or "diffuse_transmission" in keys):
                self._draft.leave_out("media behind thin surfaces")
        if keys["type"] == "boundary":
            if state.area_light:
                self._draft.leave_out("area lights on an interface, as pbrt does")
            is_needed = inside is not outside or is_inverted
            is_needed &= media.is_even(inside) or (inside is None and media.is_even(outside))
            return {"type": "boundary", "medium": keys.get("medium")} if is_needed else None, is_inverted
        alpha = self._textures.value(entity, "alpha", 1, is_color=False)
        alpha = self._alpha(alpha) if isinstance(alpha, Pattern) else alpha.clip(0, 1)
        if state.area_light:
            keys |= self._lights.emission(
                state.area_light, self._area(shape) if "power" in state.area_light.given else 1
            )
            state.area_light.report_unused()
            if not (isinstance(alpha, Pattern) or alpha.any()):
                self._draft.approximate("invisible area lights as visible ones")
                alpha = np.ones(1)
        if isinstance(alpha, Pattern) or alpha < 1:
            keys["alpha"] = scaled(keys["alpha"], alpha) if "alpha" in keys else alpha
        return keys if isinstance(alpha, Pattern) or alpha > 0 else None, is_inverted and keys["type"] == "glass"

    def _filled(self, keys: Keys, medium: Entity | None, is_inverted: bool) -> Keys:
        if keys["type"] == "mix":
            return keys | {"materials": [self._filled(part, medium, False) for part in keys["materials"]]}
        if keys["type"] not in ("boundary", "glass") or not (medium and media.is_even(medium)):
            return keys
        swapped = {"ior": 1, "outside_ior": keys["ior"]} if is_inverted and "ior" in keys else {}
        return keys | swapped | {"medium": self._filling(medium)}

    def _area(self, shape: Shape) -> float:
        """pbrt gives the whole power to each triangle or patch, and does not count the scale of a quadric."""
        if (mesh := self._mesh(shape)) is None or shape.entity.kind in quadrics.KINDS:
            return shapes.area_of(mesh, np.eye(4)) if mesh else 1
        is_patches = shape.entity.kind == "bilinearmesh"
        count = len(shape.entity.values("indices", "integer") if "indices" in shape.entity.given else [0] * 4) // 4
        return shapes.area_of(mesh, shape.entity.matrix) / (count if is_patches else len(mesh.faces))

    def _mesh(self, shape: Shape) -> Mesh | None:
        entity = shape.entity
        mesh = shape.strands.mesh() if shape.strands else shapes.mesh_of(entity)
        if shape.strands and entity.text("type", "flat") == "flat":
            self._draft.approximate("flat curves as tubes")
        if mesh and entity.kind == "plymesh" and "displacement" in entity.given:
            heights: Value = self._textures.value(entity, "displacement", 0, is_color=False)
            length = entity.number("edgelength", 1) * self._scene.options.number("displacementedgescale", 1)
            mesh = shapes.displaced(mesh, entity, heights, float(length))
        return shapes.finished(mesh, entity) if mesh else None

    def _add_shape(self, shape: Shape, instances: np.ndarray | None) -> None:
        entity, (surface, is_inverted) = shape.entity, self._surface(shape)
        if surface is None:
            return
        if entity.kind in quadrics.KINDS and not entity.number("radius", 1):
            self._draft.leave_out("shapes with a radius of zero")
            return
        placed = self._geometry(shape, surface, entity.matrix if instances is None else instances[0] @ entity.matrix)
        if placed is None:
            entity.unknown()
            return
        keys, atlas = placed
        if instances is not None and len(instances) > 1 and any(m.kind != "uv" for m in baking.mappings_in(surface)):
            self._draft.approximate("solid and projected textures as on the first instance")
        matrix = entity.matrix if keys["type"] == "mesh" else entity.matrix @ quadrics.FROM_OURS
        matrix = self._mirror @ matrix if instances is None else matrix
        material = shape.state.material.resolve()
        keys |= {
            "material": self._baker.add_material(material.name or material.kind, surface, material.place, atlas),
            "matrix": None if (matrix == np.eye(4)).all() else matrix + 0.0,
            "instances": None if instances is None else self._mirror @ instances + 0.0,
            "flip": (shape.state.is_reversed != is_inverted) or None,
        }
        self._draft.add_object(keys, entity.place)
        entity.ignore("edgelength")
        entity.report_unused()

    def _geometry(self, shape: Shape, surface: Keys, to_world: np.ndarray) -> tuple[Keys, Points | None] | None:
        """With the points of its atlas, if it needs one."""
        entity, mappings = shape.entity, baking.mappings_in(surface)
        is_plain, needs_uvs = (
            all(each.kind == "uv" for each in mappings),
            bool(mappings) or baking.has_normal_map(surface),
        )
        if is_plain and (keys := quadrics.whole(entity)):
            return keys, None
        keys = {"type": "mesh", "front": "normals"}
        if is_plain and entity.kind == "plymesh" and "displacement" not in entity.given:
            path = entity.file("filename")
            if not needs_uvs or shapes.ply_has_uvs(path, entity):
                return keys | {"file": path, "vertex_colors": False}, None
        # A file that is included again gives the very same parameters.
        identity, atlas = (id(entity.given), needs_uvs), None
        is_shared = is_plain and entity.kind in ("trianglemesh", "loopsubdiv")
        if is_shared and identity in self._files:
            entity.ignore(*entity.given)
            return keys | {"file": self._files[identity]}, None
        if (mesh := self._mesh(shape)) is None:
            return None
        self._triangles += len(mesh.faces)
        check_triangles(self._triangles)
        if is_plain:
            mesh = shapes.with_uvs(mesh) if needs_uvs else mesh
        elif (
            len(mappings) == 1
            and (only := next(iter(mappings))).kind == "planar"
            and not baking.has_normal_map(surface)
        ):
            mesh = baking.projected(mesh, to_world, only)
        else:
            mesh, atlas = self._baker.unwrap(mesh, to_world)
        name = shape.state.material.name or entity.kind
        keys["file"] = self._draft.hold(name, Model([(shapes.finished(mesh, entity), np.eye(4))]))
        if is_shared:
            self._files[identity] = keys["file"]
        return keys, atlas


def _resolved(medium: Reference | None) -> Entity | None:
    return medium.resolve() if medium else None
