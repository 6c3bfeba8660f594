"""Puts a material on some faces of a mesh: its keys, once primvars, UDIM tiles and missing images are settled."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from renderer.core.problems import quote
from renderer.io.scenes.draft import Keys
from renderer.io.scenes.usd.polygon_cage import Cage
from renderer.io.scenes.usd.stage.attributes import Reading
from renderer.io.scenes.usd.stage.primvars import Primvars
from renderer.io.scenes.usd.stage.shader_graphs import Lookup, Signal, rgba
from renderer.io.scenes.usd.stage.surface_shaders import Look

COLORS = ("color", "emission", "specular_color", "sheen_color")
UNBOUNDED = ("emission", "specular_color")
UNTEXTURED = ("ior", "thin")
DEFAULTS = {"emission": 0, "metallic": 0, "specular": 1, "specular_color": 1, "clearcoat": 0, "alpha": 1, "ior": 1.5}
DEFAULTS |= {"sheen_color": 0, "transmission": 0, "thin": 0}
NEEDS = {"clearcoat_roughness": "clearcoat", "sheen_roughness": "sheen_color"}
FIRST_TILE, TILES_ACROSS, TILE_COUNT = 1001, 10, 1000
OVERHANG = 0.01
"""How far texture coordinates may stray from an image before its black surroundings count."""


@dataclass(eq=False)
class Dress:
    """The material of some faces, and the primvars that their mesh needs for it."""

    name: str
    faces: np.ndarray
    """Of each face, whether it is one."""
    material: Keys | None = None
    uvs: list[str] = field(default_factory=list)
    colors: str | None = None
    opacities: str | None = None


def dress(look: Look, faces: np.ndarray, cage: Cage | None, primvars: Primvars, reading: Reading) -> list[Dress]:
    """One for each UDIM tile. Without a cage, the shape is an exact sphere."""
    lookups = [signal.source for signal in look.signals.values() if isinstance(signal.source, Lookup)]
    tiled = next((each for each in lookups if _is_tiled(each, reading)), None)
    tiles = np.full(len(faces), FIRST_TILE)
    if cage and tiled and (name := primvars.uv_name(tiled.uvs)):
        centres = cage.face_means(primvars.channel(name))[:, :2] @ tiled.matrix[:2, :2].T + tiled.matrix[:2, 2]
        column, row = np.floor(centres.clip(0, (TILES_ACROSS - 1, TILE_COUNT // TILES_ACROSS))).astype(int).T
        tiles += column + TILES_ACROSS * row
    return [
        _Fitting(look, Dress(look.name, faces & (tiles == tile)), int(tile), cage, primvars, reading).finish()
        for tile in np.unique(tiles[faces])
    ]


def _is_tiled(lookup: Lookup, reading: Reading) -> bool:
    return bool(lookup.file) and "<UDIM>" in str(lookup.file.Get(reading.time))


@dataclass
class _Fitting:
    look: Look
    dress: Dress
    tile: int
    cage: Cage | None
    primvars: Primvars
    reading: Reading
    keys: Keys = field(default_factory=dict)

    def finish(self) -> Dress:
        self.keys |= self.look.settings
        # The normal map comes first, since tangents follow the first set of texture coordinates.
        for key, signal in sorted(self.look.signals.items(), key=lambda item: item[0] != "normal"):
            if key not in NEEDS or NEEDS[key] in self.keys:
                self._add(key, signal)
        self.dress.material = self.keys
        if self.dress.opacities:
            self.dress.material, self.dress.colors = None, "displayColor"
        elif self.look.keeps_reflections and "alpha" in self.keys:
            self.dress.material = self._partly_glass()
        return self.dress

    def _partly_glass(self) -> Keys:
        keys = self.keys
        own: Keys = {key: keys.pop(key) for key in ("emission", "emission_texture") if key in keys}
        own |= {"weight": keys.pop("alpha"), "weight_texture": keys.pop("alpha_texture", None)}
        is_solid = self.look.refracts and self.dress.faces.all() and (not self.cage or self.cage.is_closed)
        glass = {"type": "glass", "ior": keys.get("ior"), "thin": None if is_solid else True}
        if own["weight"] == 0:
            return glass | {key: value for key, value in own.items() if key.startswith("emission")}
        return {"type": "mix", "materials": [glass, keys], **own}

    def _add(self, key: str, signal: Signal) -> None:
        source, value = signal.source, signal.bias
        if isinstance(source, Lookup):
            if key in UNTEXTURED or (key == "bump" and "normal_texture" in self.keys):
                self.reading.remarks.left_out.add(f"textures for {'displacement' if key == 'bump' else key}")
            elif not (signal.gain[:3].any() or signal.bias[:3].any()):
                return self._set(key, value)
            elif texture := self._texture(key, source, signal):
                return self._add_texture(key, texture, signal)
            value = signal.fallback  # type: ignore[assignment]
        elif source:
            value = self._from_primvar(key, source, signal)  # type: ignore[assignment]
        if value is not None and key not in ("normal", "bump"):
            self._set(key, value)
        elif key == "bump" and not source and value[0]:
            self.reading.remarks.left_out.add("constant displacement")

    def _set(self, key: str, value: np.ndarray) -> None:
        least, most = (1, 10) if key == "ior" else (0, 1e12 if key in UNBOUNDED else 1)
        numbers = short(value[: 3 if key in COLORS else 1].clip(least, most))
        if key not in ("normal", "bump") and any(number != DEFAULTS.get(key) for number in numbers):
            self.keys[key] = numbers if key in COLORS else bool(numbers[0]) if key == "thin" else numbers[0]

    def _from_primvar(self, key: str, name: str, signal: Signal) -> np.ndarray | None:
        if (values := self.primvars.values(name)) is None:
            return signal.fallback
        if self.cage and (values != values[0]).any() and self.primvars.varies(name):
            if key == "color" and not signal.bias[:3].any() and signal.channel is None:
                self.dress.colors = name
                return signal.gain
            if key == "alpha" and self.look.settings["type"] == "diffuse":
                self.dress.opacities = name
                return None
        if (values != values[0]).any():
            self.reading.remarks.approximated.add(f"the primvar {quote(name)} by its mean")
        mean = rgba(values.mean(axis=0))
        return (mean if signal.channel is None else mean[signal.channel]) * signal.gain + signal.bias

    def _texture(self, key: str, lookup: Lookup, signal: Signal) -> Keys | None:
        if not (picture := self.reading.picture(lookup.file, self.tile)):
            return None
        if not (self.cage and (name := self.primvars.uv_name(lookup.uvs))):
            self.reading.remarks.left_out.add("textures on shapes without texture coordinates")
            return None
        uvs, matrix, wraps = self.dress.uvs, lookup.matrix.copy(), lookup.wrap
        if name not in uvs:
            if len(uvs) == 2:
                self.reading.remarks.left_out.add("textures on a third set of texture coordinates")
                return None
            uvs.append(name)
        if _is_tiled(lookup, self.reading):
            matrix[:2, 2] -= divmod(self.tile - FIRST_TILE, TILES_ACROSS)[::-1]
            wraps = ("clamp", "clamp")
        elif "black" in wraps:
            channel = self.primvars.channel(name)
            used = channel.values[channel.rows[np.repeat(self.dress.faces, self.cage.polygons.sizes)], :2]
            strays = (np.abs(used @ matrix[:2, :2].T + matrix[:2, 2] - 0.5) > 0.5 + OVERHANG).any(axis=0)
            picture = replace(picture, border=tuple(bool(each) for each in strays & (np.array(wraps) == "black")))
            wraps = tuple("clamp" if wrap == "black" else wrap for wrap in wraps)
        is_color = key in COLORS
        if is_color and signal.channel is not None:
            picture = replace(picture, channel=signal.channel)
        # Normal maps are often marked as sRGB by mistake, and are never meant so.
        srgb = key != "normal" and (is_color if lookup.srgb is None else lookup.srgb) and signal.channel != 3
        return {
            "file": picture,
            "matrix": None if np.array_equal(matrix, np.eye(3)) else short(matrix[:2]),
            "wrap": None if wraps[0] == "repeat" else wraps[0],
            "wrap_v": None if wraps[1] == wraps[0] else wraps[1],
            "nearest": lookup.nearest or None,
            "channel": None if is_color or key == "normal" else "rgba"[signal.channel or 0],
            "srgb": bool(srgb),
            "uv_set": uvs.index(name) or None,
        }

    def _add_texture(self, key: str, texture: Keys, signal: Signal) -> None:
        count = 3 if key in (*COLORS, "normal") else 1
        gain, bias = np.broadcast_to(signal.gain[:count], 3), np.broadcast_to(signal.bias[:count], 3)
        if key == "normal":
            gain, bias = gain / 2, (bias + 1) / 2  # Ours are decoded from 0 to 1.
            self.keys |= {"normal_scale": signal.strength} if signal.strength != 1 else {}
        elif key == "bump":
            self.reading.remarks.approximated.add("displacement as a bump map")
            self.keys["bump_scale"], gain, bias = float(gain[0]), np.ones(3), np.zeros(3)
        else:
            is_factor = not bias.any() and gain.min() >= 0 and (key in UNBOUNDED or gain.max() <= 1)
            factor, gain = (gain, np.ones(3)) if is_factor else (np.ones(3), gain)
            self.keys[key] = short(factor) if count == 3 else short(factor)[0]
        texture |= {"gain": short(gain) if (gain != 1).any() else None, "bias": short(bias) if bias.any() else None}
        self.keys[f"{key}_texture"] = texture


def short(numbers: np.ndarray) -> Any:
    """As lists, with no more digits than the file's 32-bit numbers have."""
    return [short(each) for each in numbers] if np.ndim(numbers) else float(str(np.float32(numbers)))
