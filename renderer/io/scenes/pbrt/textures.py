"""pbrt's textures, as constants and patterns."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.color import srgb_to_linear
from renderer.core.errors import InputError
from renderer.core.problems import quote
from renderer.io.images.pictures import read_texture_pixels
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.pbrt import noise, transforms
from renderer.io.scenes.pbrt.entity import Document, Entity
from renderer.io.scenes.pbrt.patterns import Mapping, Pattern, Points, Value, bilinear, combine, mixed, scaled
from renderer.io.scenes.pbrt.syntax import Parameter

MAX_NODES, MAX_DEPTH = 200, 32
"""Of the graph of one texture. A node that is used twice counts twice."""
DOTS_PERIOD = 16
VEIN, STONE = (0.2, 0.2, 0.33), (0.58, 0.58, 0.6)
MARBLE = 1.5 * np.array([STONE, STONE, STONE, (0.5, 0.5, 0.5), (0.6, 0.59, 0.58), STONE, STONE, VEIN, STONE])


class Textures:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._made: dict[Entity, Value] = {}
        self._making: list[Entity] = []
        self._pixels: dict[Path, np.ndarray] = {}
        self._hold = functools.cache(lambda path: document.draft.hold(path.stem, self._pixels[path]))

    def value(self, entity: Entity, name: str, default: Any, is_color: bool) -> Value:
        """A parameter that may name a texture."""
        if entity.type_of(name) != "texture":
            if is_color:
                return entity.color(name, default)
            is_number = entity.type_of(name) in (None, "float", "integer")
            return np.array([entity.number(name, default) if is_number else entity.color(name, default).mean()])
        if len(entity.values(name, "texture")) != 1:
            raise entity.error(f"{quote(name)} should name one texture", name)
        of_floats, of_colors = entity.references[name]
        wanted, other = (of_colors, of_floats) if is_color else (of_floats, of_colors)
        if wanted.target is None and other.target is None:
            raise entity.error(f"the texture {quote(wanted.name)} is not defined", name)
        reference = other if wanted.target is None else wanted
        value = self._texture(reference.target, reference is of_colors)
        return value if is_color or reference is of_floats else combine(_grey, value)

    def picture(self, light: Entity) -> Value:
        """The image that an area light names."""
        if light not in self._made:
            given = {"filename": light.given["filename"], "wrap": Parameter("string", ["clamp"], light.place)}
            self._made[light] = self._image(replace(light, given=given), is_color=True)
        return self._made[light]

    def pixels(self, path: Path, place: str) -> np.ndarray:
        if path not in self._pixels:
            try:
                self._pixels[path] = read_texture_pixels(path)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            self._document.draft.included.append(path)
        return self._pixels[path]

    def _texture(self, entity: Entity, is_color: bool) -> Value:
        if entity in self._making:
            raise entity.error(f"the texture {quote(entity.name)} is made from itself")
        if len(self._making) > MAX_DEPTH:
            raise entity.error(f"textures are nested deeper than the limit of {MAX_DEPTH}")
        if entity not in self._made:
            self._making.append(entity)
            self._made[entity] = value = self._make(entity, is_color)
            self._making.pop()
            if isinstance(value, Pattern) and value.cost > MAX_NODES:
                raise entity.error(f"the texture has more nodes than the limit of {MAX_NODES}")
            entity.report_unused()
        return self._made[entity]

    def _make(self, entity: Entity, is_color: bool) -> Value:
        def operand(name: str, default: float) -> Value:
            return self.value(entity, name, default, is_color)

        match entity.kind:
            case "constant":
                return operand("value", 1)
            case "imagemap":
                return self._image(entity, is_color)
            case "scale" if "tex1" in entity.given or "tex2" in entity.given:
                return scaled(operand("tex1", 1), operand("tex2", 1))
            case "scale":
                return scaled(operand("tex", 1), self.value(entity, "scale", 1, False))
            case "mix":
                return mixed(operand("tex1", 0), operand("tex2", 1), self.value(entity, "amount", 0.5, False))
            case "directionmix":
                direction = entity.matrix[:3, :3] @ entity.vector("dir", (0, 1, 0))
                along = Mapping("normal", ((*transforms.normalized(direction, "'dir' is zero", entity.place), 0.0),))
                return mixed(operand("tex2", 1), operand("tex1", 0), _pattern(along, np.abs))
            case "checkerboard":
                entity.ignore("aamode")
                mapping = _solid(entity) if entity.integer("dimension", 2) == 3 else _mapping(entity)
                squares = _pattern(mapping, _parity, period=2, leaf={"checker": [0, 1]})
                return mixed(operand("tex1", 1), operand("tex2", 0), squares)
            case "bilerp":
                v00, v01, v10, v11 = (operand(f"v{s}{t}", t) for s in (0, 1) for t in (0, 1))
                s, t = (_pattern(_mapping(entity), lambda st, k=k: st[:, [k]], period=0) for k in (0, 1))
                return mixed(mixed(v00, v10, s), mixed(v01, v11, s), t)
            case "uv":
                return _pattern(_mapping(entity), lambda st: st % 1 @ np.eye(2, 3))
            case "dots":
                entity.draft.approximate("dots in other places")
                dots = _pattern(_mapping(entity), _is_in_a_dot, period=DOTS_PERIOD, size=(64, 64))
                return mixed(operand("outside", 0), operand("inside", 1), dots)
            case "fbm" | "wrinkled" | "windy" | "marble":
                entity.draft.approximate(f"{entity.kind} with other noise")
                return _noisy(entity)
        entity.unknown()
        return np.array([0.5])

    def _image(self, entity: Entity, is_color: bool) -> Value:
        entity.ignore("maxanisotropy", "trilinear")
        path, mapping = entity.file("filename"), _mapping(entity)
        wrap = entity.choice("wrap", "repeat", "clamp", "black", "octahedralsphere")
        leaf: Keys = {"file": path, "nearest": entity.text("filter") == "point" or None}
        gamma = self._gamma(entity, path)
        leaf |= {"srgb": gamma is None, "wrap": None if wrap == "repeat" else "clamp"}
        channels, is_ours = [0, 1, 2], wrap != "black" and gamma in (None, 1)
        if not is_color:
            channels = _channels_of_a_float(self.pixels(path, entity.place))
            if is_ours := is_ours and len(channels) == 1:
                leaf |= {"file": self._hold(path), "channel": "rgba"[channels[0]]}

        def evaluate(points: Points) -> np.ndarray:
            texels = self.pixels(path, entity.place)[..., channels]
            if texels.dtype == np.uint8:
                levels = np.arange(256, dtype=np.float32) / 255
                texels = (levels if channels == [3] else levels**gamma if gamma else srgb_to_linear(levels))[texels]
            texels = texels if is_color else _grey(texels)
            if points.grid == texels.shape[:2]:
                return texels.reshape(-1, texels.shape[2])
            st = mapping(points)
            values = bilinear(texels, st[:, 0], 1 - st[:, 1], wrap == "repeat")
            return values * ((st >= 0) & (st <= 1)).all(axis=1, keepdims=True) if wrap == "black" else values

        def resolution() -> tuple[int, ...]:
            return self.pixels(path, entity.place).shape[:2]

        period = {"repeat": 1, "black": -1}.get(wrap, 0)
        image: Value = Pattern(evaluate, frozenset([mapping]), resolution, period, leaf if is_ours else None)
        image = scaled(image, entity.number("scale", 1))
        return mixed(np.ones(1), np.zeros(1), image) if entity.flag("invert", False) else image

    def _gamma(self, entity: Entity, path: Path) -> float | None:
        """None for sRGB. pbrt-v4 takes every 8-bit file but a PNG as that, whatever its `encoding` says."""
        encoding = entity.text("encoding", "sRGB")
        if entity.type_of("gamma") in ("float", "integer"):
            return float(entity.number("gamma", 1).clip(0.1, 10))
        if not entity.flag("gamma", True):
            return 1
        if encoding == "sRGB" or path.suffix.lower() != ".png":
            return None
        try:
            return 1 if encoding == "linear" else float(np.clip(float(encoding.removeprefix("gamma ")), 0.1, 10))
        except ValueError:
            raise entity.error(f"the encoding {quote(encoding)} is not sRGB, linear or gamma N", "encoding") from None


def _grey(colors: np.ndarray) -> np.ndarray:
    return colors.mean(axis=-1, keepdims=True)


def _channels_of_a_float(pixels: np.ndarray) -> list[int]:
    """pbrt takes alpha where there is any transparency, and else the mean of the colours."""
    if pixels[..., 3].min() < (255 if pixels.dtype == np.uint8 else 1):
        return [3]
    return [0] if all((pixels[..., 0] == pixels[..., other]).all() for other in (1, 2)) else [0, 1, 2]


def _pattern(mapping: Mapping, function: Any, size: tuple[int, int] = (256, 256), **fields: Any) -> Pattern:
    return Pattern(lambda points: function(mapping(points)), frozenset([mapping]), lambda: size, **fields)


def _as_mapping(kind: str, rows: Any) -> Mapping:
    return Mapping(kind, tuple(map(tuple, np.asarray(rows, float).tolist())))


def _solid(entity: Entity, kind: str = "solid") -> Mapping:
    return _as_mapping(kind, transforms.inverse(entity.matrix, entity.place)[:3])


def _mapping(entity: Entity) -> Mapping:
    if (kind := entity.choice("mapping", "uv", "planar", "spherical", "cylindrical")) not in ("uv", "planar"):
        return _solid(entity, kind)
    offset = [entity.number("udelta", 0), entity.number("vdelta", 0)]
    if kind == "uv":
        return _as_mapping(
            kind, np.column_stack([np.diag([entity.number(f"{axis}scale", 1) for axis in "uv"]), offset])
        )
    rows = np.column_stack([[entity.vector("v1", (1, 0, 0)), entity.vector("v2", (0, 1, 0))], offset])
    return _as_mapping(kind, rows if entity.document.is_v3 else rows @ transforms.inverse(entity.matrix, entity.place))


def _parity(places: np.ndarray) -> np.ndarray:
    # The nudge keeps a face that lies between two layers of cubes in one of them.
    return np.floor(places + 1e-6).sum(axis=1, keepdims=True) % 2


def _is_in_a_dot(st: np.ndarray) -> np.ndarray:
    """Half of the cells have a dot, which is shifted a little."""
    cells = np.floor(np.nan_to_num(st).clip(-1e15, 1e15) + 0.5)
    chances = np.random.RandomState(0).uniform(-1, 1, (DOTS_PERIOD, DOTS_PERIOD, 3))
    chosen = chances[tuple((cells.astype(np.int64) % DOTS_PERIOD).T)]
    return ((chosen[:, 2] > 0) & (np.linalg.norm(st - cells - 0.07 * chosen[:, :2], axis=1) < 0.35))[:, None] * 1.0


def _noisy(entity: Entity) -> Pattern:
    if entity.kind == "windy":
        return _pattern(_solid(entity), lambda p: np.abs(noise.fbm(0.1 * p, 0.5, 3)) * noise.fbm(p, 0.5, 6), cost=9)
    roughness, octaves = entity.number("roughness", 0.5), entity.integer("octaves", 8)
    if entity.kind != "marble":
        function = noise.fbm if entity.kind == "fbm" else noise.turbulence
        return _pattern(_solid(entity), lambda p: function(p, roughness, octaves), cost=9)
    scale, variation = entity.number("scale", 1), entity.number("variation", 0.2)

    def marble(places: np.ndarray) -> np.ndarray:
        """Layers along y, bent by noise, run through six Bezier curves of colours."""
        phase = scale * places[:, [1]] + variation * noise.fbm(scale * places, roughness, octaves)
        along = 3 + 3 * np.nan_to_num(np.sin(phase))
        first = along.astype(int).clip(0, 5)
        weights = np.array([1, 3, 3, 1]) * (along - first) ** np.arange(4) * (1 - along + first) ** np.arange(3, -1, -1)
        return np.einsum("nk,nkc->nc", weights, MARBLE[first + np.arange(4)])

    return _pattern(_solid(entity), marble, cost=9)
