"""Runs the statements of a scene and of the files that it includes: the graphics state, and what has been declared."""

import codecs
import functools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError
from renderer.core.problems import quote, reading
from renderer.io.files import check_text_size, decode_text, read_gzipped, wide_encoding
from renderer.io.scenes.pbrt import transforms
from renderer.io.scenes.pbrt.colorimetry import COLOR_SPACES, SRGB, ColorSpace
from renderer.io.scenes.pbrt.curves import Strands
from renderer.io.scenes.pbrt.entity import Document, Entity, Reference
from renderer.io.scenes.pbrt.syntax import Parameter, Parser, Statement
from renderer.io.scenes.pbrt.transforms import IDENTITY

MAX_INCLUDE_DEPTH, MAX_NESTING = 32, 1000
MAX_REPEATED_STATEMENTS, MAX_REPEATED_BYTES = 1_000_000, 2**30
"""In files that are included more than once, from their second time on."""
KEPT_BYTES = 2**22
"""The statements of a smaller file are kept, so that its shapes are shared if it is included again."""
SETTINGS = {"Camera": "perspective", "Film": "rgb", "Sampler": "zsobol", "PixelFilter": "", "Integrator": "volpath"}
SETTINGS |= {"Accelerator": "bvh"}
TARGETS = {"Shape": "shape", "LightSource": "light", "AreaLightSource": "light", "Texture": "texture"}
TARGETS |= {"Material": "material", "MakeNamedMaterial": "material", "MakeNamedMedium": "medium"}
"""What the Attribute directive calls them."""


@dataclass
class State:
    """Its values are replaced, never changed in place, so a shallow copy keeps it."""

    material: Reference
    matrices: tuple[np.ndarray, np.ndarray] = (IDENTITY, IDENTITY)
    """At the start and at the end of the exposure."""
    active: tuple[bool, bool] = (True, True)
    is_reversed: bool = False
    area_light: Entity | None = None
    inside: Reference | None = None
    outside: Reference | None = None
    color_space: ColorSpace = SRGB
    attributes: dict[str, dict[str, Parameter]] = field(default_factory=dict)

    def copy(self) -> "State":
        return State(**vars(self))

    def transform(self, step: np.ndarray, is_absolute: bool) -> None:
        start, end = self.matrices
        new_start = (step if is_absolute else start @ step) if self.active[0] else start
        if start is end and all(self.active):
            self.matrices = new_start, new_start
        else:
            self.matrices = new_start, (step if is_absolute else end @ step) if self.active[1] else end


@dataclass
class Block:
    opening: Statement
    state: State
    hidden: list[Reference] = field(default_factory=list)
    """Names that were defined again within it, as pbrt-v3 allows."""


@dataclass(eq=False)
class Shape:
    entity: Entity
    state: State
    strands: Strands | None = None
    """Curves with the same state are gathered in one shape, since hair has a statement for each."""


class Interpreter:
    def __init__(self, document: Document) -> None:
        self.document, self._draft = document, document.draft
        place = str(self._draft.path)
        self._state = State(Reference("material", "", place))
        self._state.material.target = self._entity(Statement("Material", ["diffuse"], {}, place))
        self.settings = {name: self._entity(Statement(name, [kind], {}, place)) for name, kind in SETTINGS.items()}
        self.options = self._entity(Statement("Option", ["Option"], {}, place))
        self.camera_medium: Reference | None = None
        self.last_medium: Reference | None = None
        self.shapes: list[Shape] = []
        self.lights: list[Entity] = []
        self.instances: dict[Reference, list[np.ndarray]] = defaultdict(list)
        self._collecting = self.shapes
        self._curves: dict[tuple[Any, ...], Shape] = {}
        self._blocks: list[Block] = []
        self._names: dict[tuple[str, str], Reference] = {}
        self._coordinate_systems: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._is_in_world = False
        self._open_files: list[Path] = []
        self._read_before: dict[Path, list[Statement] | None] = {}
        self._repeated_statements = self._repeated_bytes = 0
        self._find = functools.cache(lambda name: document.find(name, self._place).resolve())
        self._place = place

    def run(self) -> None:
        self._run_file(self._draft.path, self._draft.path.resolve())
        if not self._is_in_world:
            raise InputError(f"{self._draft.path}: has no WorldBegin; it may be a part that another scene includes")
        # pbrt-v3 only warns of attributes that are left open.
        if self._blocks and not (self.document.is_v3 and self._collecting is self.shapes):
            opening = self._blocks[-1].opening
            raise InputError(f"{opening.place}: this {opening.directive} is never closed")

    def _run_file(self, path: Path, identity: Path) -> None:
        is_repeated = identity in self._read_before
        statements: Iterable[Statement] | None = self._read_before.setdefault(identity)
        if statements is None:
            with reading(path):
                check_text_size(path)
                data = read_gzipped(path)
            data = decode_text(data).encode() if wide_encoding(data) else data.removeprefix(codecs.BOM_UTF8)
            if b"\n" not in data:  # its lines may end in carriage returns alone
                data = data.replace(b"\r", b"\n")
            self._repeated_bytes += len(data) * is_repeated
            statements = Parser(data, str(path)).statements()
            if len(data) < KEPT_BYTES:
                statements = self._read_before[identity] = list(statements)
        self._open_files.append(identity)
        for statement in statements:
            self._place = statement.place
            self._repeated_statements += is_repeated
            if self._repeated_statements > MAX_REPEATED_STATEMENTS or self._repeated_bytes > MAX_REPEATED_BYTES:
                limits = f"{MAX_REPEATED_STATEMENTS:,} statements or {MAX_REPEATED_BYTES:,} bytes"
                raise self._error(f"files are included again and again, beyond the limit of {limits}")
            self._execute(statement)
        self._open_files.pop()

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._place}: {problem}")

    def _execute(self, statement: Statement) -> None:
        directive, arguments, state = statement.directive, statement.arguments, self._state
        if directive in ("Shape", "LightSource", "ObjectBegin", "ObjectInstance") and not self._is_in_world:
            raise self._error(f"{directive} comes before WorldBegin; this may be a part that another scene includes")
        if (directive in SETTINGS or directive == "WorldBegin") and self._is_in_world:
            raise self._error(f"{directive} is not allowed after WorldBegin")
        match directive:
            case "Shape":
                self._add_shape(self._entity(statement))
            case "Translate" | "Scale" | "Rotate" | "LookAt" | "ConcatTransform" | "Transform" | "Identity":
                state.transform(transforms.matrix_of(statement), is_absolute=directive in ("Transform", "Identity"))
            case "AttributeBegin" | "TransformBegin" | "ObjectBegin":
                self._open_block(statement)
            case "AttributeEnd" | "TransformEnd" | "ObjectEnd":
                self._close_block(directive)
            case "ObjectInstance":
                if self._collecting is not self.shapes:
                    raise self._error("ObjectInstance is not allowed within ObjectBegin")
                self.instances[self._reference("object", arguments[0])].append(self._matrix())
            case "Include" | "Import":
                self._include(arguments[0])
                self._state = self._state if directive == "Include" else state
            case "Material":
                state.material = Reference("material", "", self._place, self._entity(statement))
            case "NamedMaterial":
                state.material = self._reference("material", arguments[0])
            case "MakeNamedMaterial" | "MakeNamedMedium":
                entity = self._entity(statement)
                if "type" not in entity.given:
                    raise self._error(f'{directive} needs a "string type"')
                entity.directive, entity.name = directive.removeprefix("MakeNamed"), arguments[0]
                entity.kind = entity.text("type")
                self._define(TARGETS[directive], arguments[0], entity)
            case "Texture":
                if arguments[1] not in ("float", "spectrum", "color"):
                    raise self._error(f"a texture's type is float or spectrum, not {quote(arguments[1])}")
                entity = replace(self._entity(statement), name=arguments[0])
                self._define("float texture" if arguments[1] == "float" else "spectrum texture", entity.name, entity)
            case "LightSource":
                self.lights.append(self._entity(statement))
            case "AreaLightSource":
                state.area_light = self._entity(statement)
            case "ReverseOrientation":
                state.is_reversed = not state.is_reversed
            case "MediumInterface":
                state.inside, state.outside = (
                    self._reference("medium", name) if name else None for name in (arguments[0], arguments[-1])
                )
            case _:
                self._execute_rare(statement)

    def _execute_rare(self, statement: Statement) -> None:
        directive, state, name = statement.directive, self._state, next(iter(statement.arguments), "")
        match directive:
            case "WorldBegin":
                self._is_in_world, state.matrices, state.active = True, (IDENTITY, IDENTITY), (True, True)
                self._coordinate_systems["world"] = state.matrices
                # pbrt-v3 takes the camera's medium here, and pbrt-v4 at the camera.
                self.last_medium = state.outside
            case "WorldEnd":
                self.document.is_v3 = True
            case "CoordinateSystem":
                self._coordinate_systems[name] = state.matrices
            case "CoordSysTransform" if name in self._coordinate_systems:
                state.matrices = self._coordinate_systems[name]
            case "ActiveTransform":
                times = {"All": (True, True), "StartTime": (True, False), "EndTime": (False, True)}
                state.active = times[self._one_of(name, times)]
            case "ColorSpace":
                state.color_space = COLOR_SPACES[self._one_of(name.lower(), COLOR_SPACES)]
            case "Attribute":
                given = state.attributes.get(self._one_of(name, set(TARGETS.values())), {})
                state.attributes = state.attributes | {name: given | statement.parameters}
            case "Option":
                self.options.given = self.options.given | statement.parameters
            case _ if directive in SETTINGS:
                self.settings[directive] = self._entity(statement)
                self.document.is_v3 |= (directive, name) == ("Film", "image")
                if directive == "Camera":
                    to_world = transforms.inverse(state.matrices[0], self._place)
                    self._coordinate_systems["camera"], self.camera_medium = (to_world, to_world), state.outside
            case _ if directive != "TransformTimes":
                self._draft.leave_out(f"{directive} {quote(name)}")

    def _one_of(self, name: str, choices: Iterable[str]) -> str:
        if name not in choices:
            raise self._error(f"{quote(name)} is not one of {', '.join(sorted(choices))}")
        return name

    def _matrix(self) -> np.ndarray:
        start, end = self._state.matrices
        if start is not end and (start != end).any():
            self._draft.leave_out("motion blur")
        return start

    def _entity(self, statement: Statement) -> Entity:
        state, given = self._state, statement.parameters
        inherited = state.attributes.get(TARGETS.get(statement.directive, ""), {})
        kind, given = statement.arguments[-1], inherited | given if inherited else given
        entity = Entity(
            self.document, statement.directive, kind, given, statement.place, self._matrix(), state.color_space
        )
        entity.ignore(*inherited)
        for name, (type_name, values, place) in given.items():
            if type_name == "texture" and len(values) == 1:
                entity.references[name] = [
                    self._reference(f"{what} texture", values[0], place) for what in ("float", "spectrum")
                ]
            elif type_name == "string" and name in ("materials", "namedmaterial1", "namedmaterial2"):
                entity.references[name] = [self._reference("material", value, place) for value in values]
        return entity

    def _reference(self, what: str, name: str, place: str = "") -> Reference:
        if (what, name) not in self._names:
            self._names[what, name] = Reference(what, name, place or self._place)
        return self._names[what, name]

    def _define(self, what: str, name: str, target: Any) -> None:
        """What was named before keeps its meaning. A texture may be made from the one whose name it takes."""
        if (earlier := self._reference(what, name)).target is None:
            earlier.target = target
            return
        if self._blocks and what != "object":
            self._blocks[-1].hidden.append(earlier)
        self._names[what, name] = Reference(what, name, self._place, target)

    def _open_block(self, statement: Statement) -> None:
        if len(self._blocks) >= MAX_NESTING:
            raise self._error(f"blocks are nested deeper than the limit of {MAX_NESTING}")
        self._blocks.append(Block(statement, self._state.copy()))
        if statement.directive == "ObjectBegin":
            if self._collecting is not self.shapes:
                raise self._error("ObjectBegin is not allowed within another")
            self._collecting, self._curves = [], {}
            self._define("object", statement.arguments[0], self._collecting)

    def _close_block(self, directive: str) -> None:
        if not self._blocks:
            raise self._error(f"this {directive} has no {directive.removesuffix('End')}Begin")
        block = self._blocks.pop()
        if block.opening.directive.removesuffix("Begin") != directive.removesuffix("End"):
            raise self._error(f"{directive} cannot close the {block.opening.directive} of {block.opening.place}")
        if directive == "TransformEnd":
            self._state.matrices, self._state.active = block.state.matrices, block.state.active
            return
        self._state = block.state.copy()
        self._names.update(((earlier.what, earlier.name), earlier) for earlier in reversed(block.hidden))
        if directive == "ObjectEnd":
            self._collecting, self._curves = self.shapes, {}

    def _include(self, name: str) -> None:
        path = self._find(name)
        if path in self._open_files:
            raise self._error(f"{quote(name)} includes itself")
        if len(self._open_files) > MAX_INCLUDE_DEPTH:
            raise self._error(f"includes are nested deeper than the limit of {MAX_INCLUDE_DEPTH}")
        if path not in self._read_before:
            self._draft.included.append(path)
        self._state = self._state.copy()
        self._run_file(path, path)

    def _add_shape(self, entity: Entity) -> None:
        state = self._state
        if entity.kind != "curve":
            self._collecting.append(Shape(entity, state.copy()))
            return
        key: tuple[Any, ...] = (state.material, entity.matrix.tobytes(), state.area_light)
        key += (state.is_reversed, state.inside, state.outside, tuple(entity.given), entity.text("type"))
        key += (str(entity.given["alpha"].values),) if "alpha" in entity.given else ()
        if key not in self._curves:
            self._curves[key] = Shape(entity, state.copy(), Strands())
            self._collecting.append(self._curves[key])
        strands = self._curves[key].strands
        assert strands
        strands.add(entity)
