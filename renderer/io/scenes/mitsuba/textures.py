"""Parameters that may be a number, a colour, a spectrum or a texture."""

import functools
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from renderer.core.color import linear_to_srgb, srgb_to_linear
from renderer.core.errors import InputError
from renderer.core.problems import quote
from renderer.io.images.pictures import read_texture_pixels
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.literals import LARGEST, Spectrum
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.spectra import LUMINANCE, blackbody, spectrum_to_rgb

FLIP_V = np.array([[1.0, 0, 0], [0, -1, 1], [0, 0, 1]])
"""Mitsuba's v runs down an image, and ours up."""
GRID_SIDE = 512


@dataclass(frozen=True, eq=False)
class Lookup:
    """A texture, before it is known which way the v of its shape runs."""

    keys: Keys
    to_uv: np.ndarray = field(default_factory=lambda: np.eye(3))
    """(3, 3), from Mitsuba's texture coordinates to its place in the texture."""

    def changed(self, **keys: object) -> "Lookup":
        return Lookup(self.keys | keys, self.to_uv)

    def keys_for(self, has_flipped_v: bool) -> Keys:
        """For a shape whose v is 1 minus Mitsuba's, or else the same."""
        matrix = self.to_uv @ FLIP_V if has_flipped_v else self.to_uv
        matrix = (FLIP_V @ matrix if "file" in self.keys else matrix)[:2] + 0.0
        if matrix[0, 1] or matrix[1, 0]:
            return self.keys | {"matrix": matrix}
        scale, offset = matrix.diagonal(), matrix[:, 2]
        return (
            self.keys | ({"scale": scale} if (scale != 1).any() else {}) | ({"offset": offset} if offset.any() else {})
        )


@dataclass(frozen=True, eq=False)
class Paint:
    """A colour, which multiplies a texture or an attribute of the mesh if there is one."""

    color: np.ndarray
    lookup: Lookup | None = None
    attribute: str = ""

    def times(self, factor: object) -> "Paint":
        return replace(self, color=(self.color * np.asarray(factor)).clip(0, LARGEST))

    @property
    def is_even(self) -> bool:
        return not (self.lookup or self.attribute)


def compact(color: np.ndarray) -> np.ndarray | float:
    """One number for a grey."""
    return float(color[0]) if (color == color[0]).all() else color


class Painter:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._held: dict[Path, np.ndarray] = {}
        self._texture = functools.cache(self._read_texture)
        self._single_channel = functools.cache(self._make_single_channel)
        self._mean = functools.cache(self._find_mean)

    def paint(self, plugin: Plugin, name: str, default: object, is_light: bool = False) -> Paint:
        value = plugin.get(name)
        if isinstance(value, Plugin):
            if value.tag not in ("texture", "spectrum"):
                raise plugin.error(name, f"should be a colour or a texture, and is a <{value.tag}>")
            return self.texture(value, is_light)
        if isinstance(value, Spectrum):
            return _even(spectrum_to_rgb(value.wavelengths, value.values, not is_light))
        if value is not None and (isinstance(value, str | bool) or np.ndim(value) > 1):
            raise plugin.error(name, "should be a number, a colour or a texture")
        return _even(default if value is None else value)

    def texture(self, plugin: Plugin, is_light: bool = False) -> Paint:
        return self._texture(plugin, is_light)

    def color(self, plugin: Plugin, name: str, default: object, is_light: bool = False) -> np.ndarray:
        """For a parameter that cannot vary here."""
        if not (paint := self.paint(plugin, name, default, is_light)).is_even:
            self._draft.approximate(f"a texture for {quote(name)} as its mean")
        return self.mean(paint)

    def amount(self, plugin: Plugin, name: str, default: float, high: float = 1.0) -> float:
        return min(_grey(self.color(plugin, name, default)), high)

    def mean(self, paint: Paint) -> np.ndarray:
        if not paint.lookup:
            return paint.color * (0.5 if paint.attribute else 1)
        keys = paint.lookup.keys
        return paint.color * (self._mean(keys["file"], keys["srgb"]) if "file" in keys else np.mean(keys["checker"], 0))

    def color_keys(self, key: str, paint: Paint, high: float = 1.0) -> Keys:
        """A colour's key, or its texture's. The name of a mesh's attribute goes under `attribute`."""
        if paint.lookup:
            return {
                f"{key}_texture": paint.lookup.changed(gain=compact(paint.color))
                if (paint.color != 1).any()
                else paint.lookup
            }
        if paint.attribute and key != "color":
            self._draft.approximate("mesh attributes as grey, but for the main colour")
            paint = Paint(self.mean(paint))
        if paint.color.max() > high * 1.02:
            self._draft.approximate("reflectances above 1 as 1")
        return {key: compact(paint.color.clip(0, high))} | ({"attribute": paint.attribute} if paint.attribute else {})

    def amount_keys(self, key: str, paint: Paint, is_root: bool = False) -> Keys:
        """For a parameter of one value from 0 to 1, which is a colour's luminance; or for its square root."""
        power = 0.5 if is_root else 1.0
        if not paint.lookup:
            if paint.attribute:
                self._draft.approximate("mesh attributes as grey, but for the main colour")
            if (amount := _grey(self.mean(paint))) > 1.02:
                self._draft.approximate(f"a {key} above 1 as 1")
            return {key: min(amount, 1.0) ** power}
        lookup, factor = self.grey_lookup(paint.lookup, power), _grey(paint.color) ** power
        return {key: min(factor, 1.0), f"{key}_texture": lookup.changed(gain=factor) if factor > 1 else lookup}

    def grey_lookup(self, lookup: Lookup, power: float = 1.0) -> Lookup:
        keys = lookup.keys
        if "checker" in keys:
            return lookup.changed(checker=[_grey(color) ** power for color in keys["checker"]])
        return lookup.changed(**self._single_channel(keys["file"], keys["srgb"], power), channel="r")

    def _pixels(self, path: Path) -> np.ndarray:
        return self._held[path] if path in self._held else read_texture_pixels(path)

    def _hold(self, name: str, values: np.ndarray) -> Path:
        """(H, W) values as a grey image, or (H, W, 3) colours."""
        pixels = np.full((*values.shape[:2], 4), 255 if values.dtype == np.uint8 else 1, values.dtype)
        pixels[..., :3] = np.atleast_3d(values)
        self._held[path := self._draft.hold(name, pixels)] = pixels
        return path

    def _find_mean(self, path: Path, is_srgb: bool) -> np.ndarray:
        pixels = self._pixels(path)
        return _decoded(pixels[:: len(pixels) // 512 + 1], is_srgb).mean(axis=(0, 1), dtype=float)

    def _make_single_channel(self, path: Path, is_srgb: bool, power: float) -> Keys:
        """Our textures of one value read one channel, so a coloured image gives way to its luminance."""
        pixels = self._pixels(path)
        if power == 1 and all((pixels[..., 0] == pixels[..., channel]).all() for channel in (1, 2)):
            return {}
        is_srgb_kept = is_srgb and power == 1
        grey = np.empty(pixels.shape[:2], pixels.dtype)
        for row in range(0, len(pixels), 64):
            values = (_decoded(pixels[row : row + 64], is_srgb) @ LUMINANCE.astype(np.float32)) ** power
            if pixels.dtype == np.uint8:
                values = np.rint(255 * (linear_to_srgb(values) if is_srgb_kept else values))
            grey[row : row + 64] = values
        return {"file": self._hold(f"{path.stem}_grey", grey), "srgb": is_srgb_kept}

    def _read_texture(self, plugin: Plugin, is_light: bool) -> Paint:
        match plugin.type:
            case "bitmap" | "ldrtexture" | "exrtexture":
                return Paint(np.ones(3), Lookup(self._bitmap(plugin), _to_uv(plugin)))
            case "checkerboard":
                colors = [self.color(plugin, *each, is_light) for each in (("color0", 0.4), ("color1", 0.2))]
                return Paint(np.ones(3), Lookup({"checker": colors}, _to_uv(plugin)))
            case "gridtexture":
                return Paint(np.ones(3), Lookup({"file": self._grid(plugin), "srgb": False}, _to_uv(plugin)))
            case "scale":
                factor = self.color(plugin, "scale", 1.0)
                inner = [each for name, each in plugin.nested if name != "scale" and each.tag == "texture"]
                plugin.asked.update(inner[:1])
                return (self.texture(inner[0], is_light) if inner else self.paint(plugin, "value", 0.5)).times(factor)
            case "mesh_attribute":
                return Paint(np.full(3, plugin.number("scale", 1.0, low=0)), attribute=plugin.text("name"))
            case "vertexcolors":
                return Paint(np.ones(3), attribute="vertex_color")
            case "uniform" | "rawconstant" | "constant":
                plugin.ignore("wavelength_min", "wavelength_max")
                return self.paint(plugin, "value", 1.0)
            case "srgb" | "rgb" | "d65" | "srgb_d65":
                plugin.ignore("unbounded")
                inner_texture = plugin.child("texture", "spectrum")
                paint = self.texture(inner_texture) if inner_texture else self.paint(plugin, "color", 1.0)
                return paint.times(plugin.number("scale", 1.0))
            case "blackbody":
                plugin.ignore("wavelength_min", "wavelength_max")
                return _even(blackbody(plugin.positive("temperature")))
            case "regular" | "irregular":
                return _even(spectrum_to_rgb(*_samples_of(plugin), not is_light))
        self._draft.approximate(f"{plugin.label} as one colour")
        plugin.ignore_rest()
        return self.paint(plugin, "interior_color", 0.5)

    def _bitmap(self, plugin: Plugin) -> Keys:
        plugin.ignore("accel", "format", "cache", "max_anisotropy")
        gamma = plugin.number("gamma", 0.0)
        keys: Keys = {"file": plugin.file(), "srgb": not plugin.flag("raw") and gamma != 1}
        if gamma not in (-1, 0, 1):
            self._draft.approximate("a texture's `gamma` as sRGB")
        if plugin.choice("filter_type", "bilinear", "nearest", "trilinear", "ewa") == "nearest":
            keys["nearest"] = True
        names = [name if plugin.has(name) else "wrap_mode" for name in ("wrap_mode_u", "wrap_mode_v")]
        wraps = [plugin.choice(name, "repeat", "mirror", "clamp", "zero", "one", "black", "white") for name in names]
        if set(wraps) - {"repeat", "mirror", "clamp"}:
            self._draft.approximate("black or white around a texture as its edge")
        u, v = (wrap if wrap in ("repeat", "mirror") else "clamp" for wrap in wraps)
        keys |= ({"wrap": u} if u != "repeat" else {}) | ({"wrap_v": v} if v != u else {})
        if channel := plugin.choice("channel", "", "r", "g", "b", "a"):
            try:
                values = read_texture_pixels(keys["file"])[..., "rgba".index(channel)]
            except InputError as error:
                raise plugin.element.error(str(error)) from None
            keys |= {
                "file": self._hold(f"{keys['file'].stem}_{channel}", values),
                "srgb": keys["srgb"] and channel != "a",
            }
        return keys

    def _grid(self, plugin: Plugin) -> Path:
        """Lines along the edges of the unit square."""
        ground, lines = self.color(plugin, "color0", 0.2), self.color(plugin, "color1", 0.4)
        places = np.arange(GRID_SIDE)
        cover = (plugin.number("line_width", 0.01) * GRID_SIDE - np.minimum(places, places[::-1])).clip(0, 1)
        clear = np.outer(1 - cover, 1 - cover)[..., None]
        return self._hold("grid", (lines + clear * (ground - lines)).astype(np.float32))


def _even(color: object) -> Paint:
    return Paint(np.ones(3) * np.clip(np.asarray(color, float), 0, LARGEST))


def _grey(color: np.ndarray) -> float:
    return float(color[0] if (color == color[0]).all() else color @ LUMINANCE)


def _decoded(pixels: np.ndarray, is_srgb: bool) -> np.ndarray:
    if pixels.dtype != np.uint8:
        return pixels[..., :3]
    codes = np.arange(256, dtype=np.float32) / 255
    return (srgb_to_linear(codes) if is_srgb else codes)[pixels[..., :3]]


def _to_uv(plugin: Plugin) -> np.ndarray:
    if plugin.has("to_uv"):
        return plugin.transform("to_uv")[np.ix_([0, 1, 3], [0, 1, 3])]
    scale = plugin.number("uvscale", 1.0)
    rows = [[plugin.number("uscale", scale), 0, plugin.number("uoffset", 0.0)]]
    return np.array([*rows, [0, plugin.number("vscale", scale), plugin.number("voffset", 0.0)], [0, 0, 1]])


def _samples_of(plugin: Plugin) -> tuple[np.ndarray, np.ndarray]:
    values = plugin.numbers("values")
    if plugin.type == "irregular":
        wavelengths = plugin.numbers("wavelengths")
    else:
        prefix = "lambda" if plugin.has("lambda_min") else "wavelength"
        wavelengths = np.linspace(plugin.number(f"{prefix}_min"), plugin.number(f"{prefix}_max"), len(values))
    if len(values) < 2 or len(values) != len(wavelengths) or (np.diff(wavelengths) < 0).any():
        raise plugin.error("values", "should be two or more, one for each of its rising wavelengths")
    return wavelengths, values
