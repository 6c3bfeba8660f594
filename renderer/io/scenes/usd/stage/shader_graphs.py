"""Evaluates shader networks as far as we can show them: to an image or a primvar, times and plus constants."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pxr import UsdShade

from renderer.core.problems import quote
from renderer.io.scenes.usd.stage.attributes import Reading, finite

MAX_CHAIN = 64
CHANNELS = {"r": 0, "g": 1, "b": 2, "a": 3, "x": 0, "y": 1, "z": 2, "w": 3}
WRAPS = {"clamp": "clamp", "mirror": "mirror", "black": "black", "constant": "black"}
"""All else repeats: also `useMetadata`, as in the viewers that most files are made for."""
IMAGES = ("UsdUVTexture", "image", "tiledimage", "gltf_image", "gltf_colorimage", "gltf_normalmap")
PRIMVARS = ("UsdPrimvarReader", "geompropvalue", "geomcolor")
MATERIALX_TYPES = re.compile(
    r"(_(float\d?|int|integer|normal|point|vector|color\d|vector\d|surfaceshader|displacementshader|\d+)(FA|I)?)+$"
)


@dataclass(frozen=True, eq=False)
class Lookup:
    file: Any
    """The attribute that names it."""
    uvs: str = ""
    """The name of a primvar, or none for the usual one."""
    matrix: np.ndarray = field(default_factory=lambda: np.eye(3))
    wrap: tuple[str, ...] = ("repeat", "repeat")
    srgb: bool | None = None
    nearest: bool = False


@dataclass(frozen=True, eq=False)
class Signal:
    """RGBA: `gain` times an image or a primvar, plus `bias`. With neither, it is the bias."""

    bias: np.ndarray = field(default_factory=lambda: np.zeros(4))
    gain: np.ndarray = field(default_factory=lambda: np.ones(4))
    source: Lookup | str | None = None
    channel: int | None = None
    fallback: np.ndarray | None = None
    """The whole value, if the source is absent."""
    strength: float = 1.0
    """Of a normal map."""

    def mapped(self, gain: Any, bias: Any = 0.0) -> "Signal":
        fallback = None if self.fallback is None else self.fallback * gain + bias
        return replace(self, gain=self.gain * gain, bias=self.bias * gain + bias, fallback=fallback)

    def only(self, channel: int) -> "Signal":
        same = [channel] * 4
        fallback = None if self.fallback is None else self.fallback[same]
        channel = channel if self.channel is None else self.channel
        return replace(self, gain=self.gain[same], bias=self.bias[same], fallback=fallback, channel=channel)


def rgba(value: Any) -> np.ndarray:
    numbers = finite(value, "a shader's input").ravel()
    return np.full(4, numbers[0]) if len(numbers) == 1 else np.concatenate([numbers, np.ones(4)])[:4]


def kind_of(shader: Any) -> str:
    """Its node's name without MaterialX's prefix and types, or the name of an MDL material."""
    prim = shader.GetPrim()
    for name in ("info:id", "info:mdl:sourceAsset:subIdentifier"):
        if (attribute := prim.GetAttribute(name)) and attribute.Get():
            return MATERIALX_TYPES.sub("", str(attribute.Get()).removeprefix("ND_").partition("(")[0])
    return "unknown"


class Networks:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._known: dict[Any, Signal | None] = {}
        self._depth = 0

    def producer(self, shader: Any, name: str) -> Any:
        """The attribute that gives an input its value, through node graphs and interface inputs. None without one."""
        port = shader.GetInput(name)
        found = port.GetValueProducingAttributes() if port else ()
        return found[0] if found else None

    def setting(self, shader: Any, name: str, default: Any = None) -> Any:
        attribute = self.producer(shader, name)
        value = attribute.Get(self._reading.time) if attribute else None
        return default if value is None else value

    def signal(self, shader: Any, name: str, default: Any = None) -> Signal | None:
        attribute = self.producer(shader, name)
        if attribute and UsdShade.Output.IsOutput(attribute):
            own = shader.GetInput(name).Get(self._reading.time)
            default = default if own is None else own
            if found := self._output(attribute):
                is_complete = found.fallback is not None or default is None
                return found if is_complete else replace(found, fallback=rgba(default))
        else:
            default = self.setting(shader, name, default)
        return None if default is None else Signal(rgba(default))

    def product(self, first: Signal, second: Signal) -> Signal:
        if first.source and second.source:
            self._reading.remarks.approximated.add("a product of two textures by the first")
            return first
        return second.mapped(first.bias) if second.source else first.mapped(second.bias)

    def _output(self, attribute: Any) -> Signal | None:
        if (path := attribute.GetPath()) not in self._known and self._depth < MAX_CHAIN:
            self._known[path] = None  # which ends a loop
            self._depth += 1
            try:
                found = self._node(UsdShade.Shader(attribute.GetPrim()))
            finally:
                self._depth -= 1
            channel = CHANNELS.get(attribute.GetBaseName().removeprefix("out"))
            self._known[path] = found.only(channel) if found and channel is not None else found
        return self._known.get(path)

    def _node(self, node: Any) -> Signal | None:
        kind = kind_of(node)
        if kind in IMAGES:
            return self._image(node, kind)
        if kind in PRIMVARS:
            name = self.setting(node, "varname") or self.setting(node, "geomprop", "displayColor")
            return Signal(source=str(name), fallback=self._fallback(node))
        if kind == "constant":
            return self.signal(node, "value", 0)
        if kind in ("multiply", "add", "subtract", "divide"):
            return self._arithmetic(node, kind)
        names = ("in", "in1", "bg", "displacement")
        passed = next(filter(None, (self.signal(node, name) for name in names)), None)
        if passed and kind == "extract":
            return passed.only(int(self.setting(node, "index", 0)) % 4)
        if passed and kind == "normalmap":
            return replace(passed.mapped(2, -1), strength=rgba(self.setting(node, "scale", 1))[0])
        if passed and kind == "invert":
            return passed.mapped(-1, rgba(self.setting(node, "amount", 1)))
        if passed and kind == "displacement":
            return passed.mapped(rgba(self.setting(node, "scale", 1)))
        if not re.fullmatch(r"convert|dot|clamp|separate\d", kind):
            self._reading.remarks.left_out.add(f"the shader node {quote(kind)}")
        return passed

    def _arithmetic(self, node: Any, kind: str) -> Signal | None:
        first, second = self.signal(node, "in1", 0), self.signal(node, "in2", int(kind in ("multiply", "divide")))
        assert first and second
        if kind == "multiply":
            return self.product(first, second)
        if kind == "divide" and not second.source and second.bias.all():
            return first.mapped(1 / second.bias)
        if kind == "divide" or (first.source and second.source):
            self._reading.remarks.left_out.add(f"the shader node {quote(kind)}")
            return first
        second = second.mapped(-1 if kind == "subtract" else 1)
        return second.mapped(1, first.bias) if second.source else first.mapped(1, second.bias)

    def _fallback(self, node: Any) -> np.ndarray | None:
        value = self.setting(node, "fallback", self.setting(node, "default"))
        return None if value is None else rgba(value)

    def _image(self, node: Any, kind: str) -> Signal:
        file, is_preview = self.producer(node, "file"), kind == "UsdUVTexture"
        uvs, matrix = self._coordinates(node, "st" if is_preview else "texcoord")
        if kind == "tiledimage":
            tiling, offset = (rgba(self.setting(node, *each))[:2] for each in (("uvtiling", 1), ("uvoffset", 0)))
            matrix = uv_matrix(tiling, 0, -offset) @ matrix
        modes = ("wrapS", "wrapT") if is_preview else ("uaddressmode", "vaddressmode")
        wrap = tuple(WRAPS.get(str(self.setting(node, mode)), "repeat") for mode in modes)
        srgb = is_srgb(file, str(self.setting(node, "sourceColorSpace", "auto")))
        lookup = Lookup(file, uvs, matrix, wrap, srgb, self.setting(node, "filtertype") == "closest")
        gain = rgba(self.setting(node, "scale" if is_preview else "factor", 1))
        signal = Signal(rgba(self.setting(node, "bias", 0)), gain, lookup, fallback=self._fallback(node))
        return signal.mapped(2, -1) if kind == "gltf_normalmap" else signal

    def _coordinates(self, node: Any, name: str) -> tuple[str, np.ndarray]:
        """The primvar that an input's texture coordinates come from, and the (3, 3) matrix that they pass through."""
        matrix = np.eye(3)
        for _ in range(MAX_CHAIN):
            if not ((attribute := self.producer(node, name)) and UsdShade.Output.IsOutput(attribute)):
                break
            node = UsdShade.Shader(attribute.GetPrim())
            kind, name = kind_of(node), "in"

            def pair(key: str, default: float, node: Any = node) -> np.ndarray:
                return rgba(self.setting(node, key, default))[:2]

            if kind in PRIMVARS:
                return str(self.setting(node, "varname") or self.setting(node, "geomprop", "")), matrix
            if kind == "texcoord":
                return f"st{self.setting(node, 'index') or ''}", matrix
            if kind == "UsdTransform2d":
                matrix = matrix @ uv_matrix(pair("scale", 1), pair("rotation", 0)[0], pair("translation", 0))
            elif kind == "place2d":
                pivot, scale, name = pair("pivot", 0), pair("scale", 1), "texcoord"
                turned = uv_matrix(1 / np.where(scale, scale, 1), -pair("rotate", 0)[0], pivot - pair("offset", 0))
                matrix = matrix @ turned @ uv_matrix(1, 0, -pivot)
            elif kind in ("multiply", "add"):
                step = uv_matrix(pair("in2", 1), 0, 0) if kind == "multiply" else uv_matrix(1, 0, pair("in2", 0))
                matrix, name = matrix @ step, "in1"
            elif kind not in ("convert", "dot"):
                self._reading.remarks.left_out.add(f"the shader node {quote(kind)}")
        return "", matrix


def is_srgb(file: Any, stated: str = "auto") -> bool | None:
    """None leaves it to the image's use: colours are sRGB, and data is not."""
    space = (stated if stated != "auto" else file.GetColorSpace() if file else "").lower()
    if space in ("", "auto"):
        return None
    return space.startswith(("srgb", "g22", "gamma")) or "srgb - texture" in space


def uv_matrix(scale: Any, degrees: float, offset: Any) -> np.ndarray:
    """Scales, turns counter-clockwise, and then moves."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.eye(3)
    matrix[:2, :2], matrix[:2, 2] = np.array([[cosine, -sine], [sine, cosine]]) * scale, offset
    return matrix
