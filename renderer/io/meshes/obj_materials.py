"""MTL material libraries, and what their Phong terms mean to a path tracer."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.model import Material, Rgb, Texture
from renderer.core.problems import listing, quote
from renderer.io.files import read_text
from renderer.io.finding import find_file
from renderer.io.meshes.textures import TextureFiles

WHITE, BLACK = (1.0, 1.0, 1.0), (0.0, 0.0, 0.0)
MATTE_MODELS, MIRROR_MODELS, REFRACTING_MODELS = (0, 1), (3, 5, 8), (6, 7)
DARK = 0.1  # A mirror whose Kd is below this has its colour in Ks.
LARGEST_VALUE = 1e30
NO_MATERIAL = ("", "(null)")
SYNONYMS = {"map_bump": "bump", "map_norm": "norm", "map_kn": "norm", "map_disp": "disp", "map_refl": "refl"}
# Blender stores its own roughness and metallic maps under these keywords.
BLENDER_SYNONYMS = {"map_ns": "map_pr", "refl": "map_pm"}
UNSUPPORTED_MAPS = {
    "map_ks": "specular maps",
    "map_ns": "shininess maps",
    "map_tr": "transparency maps",
    "disp": "displacement maps",
    "decal": "decals",
    "refl": "reflection maps",
}
UNSUPPORTED_TERMS = {"ps": "sheen", "pc": "clear coat", "aniso": "anisotropy"}
CHANNELS = {"r": 0, "g": 1, "b": 2, "m": 3}
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
TEXTURE_OPTION = re.compile(
    rf"-(s|o|t|mm|bm|boost|texres)((?:\s+{NUMBER}){{1,3}})\s+|-(blendu|blendv|cc|clamp|imfchan|type|colorspace)\s+(\S+)\s+",
    re.IGNORECASE,
)


def read_materials(obj_path: Path, libraries: list[str], names: list[str], left_out: set[str]) -> list[Material | None]:
    """The material for each name, from the arguments of an OBJ file's `mtllib` lines. None where there is none."""
    images = TextureFiles(obj_path)
    definitions: dict[str, _Definition] = {}
    for name, path in _library_paths(obj_path, libraries).items():
        if path is None:
            notice(f"{obj_path}: the material library {quote(name)} was not found")
            continue
        try:
            # The first library that defines a name wins.
            definitions = _parse_library(path, images, left_out) | definitions
        except InputError as error:
            notice(f"{obj_path}: a material library is left out: {error}")

    in_any_case = {name.casefold(): definition for name, definition in definitions.items()}
    found = [definitions.get(name) or in_any_case.get(name.casefold()) if name else None for name in names]
    missing = [
        name for name, definition in zip(names, found, strict=True) if not definition and name not in NO_MATERIAL
    ]
    if missing:
        notice(f"{obj_path}: no library defines the material {listing(map(quote, missing))}")
    return [_material(definition) if definition else None for definition in found]


def _library_paths(obj_path: Path, arguments: list[str]) -> dict[str, Path | None]:
    """A line may name one library with spaces in its name, or several libraries."""
    paths: dict[str, Path | None] = {}
    for argument in dict.fromkeys(arguments):
        whole = argument.replace("\\ ", " ")
        several = re.split(r'(?i)(?:(?<=\.mtl)|(?<=\.mtl"))\s+(?:#.*)?', whole)
        for name in [whole] if find_file(whole, obj_path.parent) else filter(None, several):
            paths[name] = find_file(name, obj_path.parent)
    return paths


@dataclass
class _Definition:
    """The statements of one material, by lower-case keyword."""

    folder: Path
    from_blender: bool
    images: TextureFiles
    left_out: set[str]
    statements: dict[str, str] = field(default_factory=dict)

    def has(self, *keywords: str) -> bool:
        return any(keyword in self.statements for keyword in keywords)

    def numbers(self, keyword: str) -> list[float]:
        if keyword not in self.statements:
            return []
        words = self.statements[keyword].partition("#")[0].replace(",", ".").replace("-halo", "").split()
        if not words or not all(re.fullmatch(NUMBER, word, re.IGNORECASE) for word in words):
            self.left_out.add(f"the unreadable material line {quote(f'{keyword} {self.statements[keyword]}')}")
            return []
        return [min(max(float(word), 0.0), LARGEST_VALUE) for word in words]

    def number(self, keyword: str, default: float, most: float = math.inf) -> float:
        return min([*self.numbers(keyword), default][0], most)

    def color(self, keyword: str, default: Rgb, most: float = 1.0) -> Rgb:
        if max(values := self.numbers(keyword), default=0) > most:
            self.left_out.add(f"the part of a reflectance above 1, in {quote(f'{keyword} {self.statements[keyword]}')}")
        values = [min(value, most) for value in values]
        if not values:
            return default
        return (values[0], values[1], values[2]) if len(values) >= 3 else (values[0],) * 3

    def map(self, keyword: str) -> tuple[str, dict[str, list[str]]]:
        """The file name of a texture statement, and its options."""
        rest, options = self.statements.get(keyword, ""), {}
        while option := TEXTURE_OPTION.match(rest):
            options[(option[1] or option[3]).lower()] = (option[2] or option[4]).lower().split()
            rest = rest[option.end() :]
        # Some exporters put -bm after the name.
        name, *scale = re.split(rf"\s-bm\s+({NUMBER})$", re.sub(r"\s#\s.*", "", rest))
        return name.strip(), options | ({"bm": scale[:1]} if scale else {})

    def texture(self, keyword: str, srgb: bool = False) -> Texture | None:
        name, options = self.map(keyword)
        pixels = self.images.pixels(name, self.folder) if name else None
        if pixels is None:
            return None
        texture = Texture(pixels, srgb=srgb)
        for axis, (scale, offset) in enumerate(zip(_pair(options, "s", 1), _pair(options, "o", 0), strict=True)):
            texture.transform[axis, [axis, 2]] = scale, offset
        if options.get("clamp") == ["on"]:
            texture.wrap = ("clamp", "clamp")
        if _pair(options, "mm", 1) not in ([0, 1], [1, 1]) or any(_pair(options, "t", 0)):
            self.left_out.add("the texture options -mm and -t")
        # An opacity map is a grey image, or the alpha of a colour image.
        has_alpha = keyword == "map_d" and pixels[..., 3].min() < (255 if pixels.dtype == np.uint8 else 1)
        texture.channel = CHANNELS.get(options.get("imfchan", [""])[0], 3 if has_alpha else 0)
        return texture


def _pair(options: dict[str, list[str]], name: str, default: float) -> list[float]:
    values = [min(max(float(word), -LARGEST_VALUE), LARGEST_VALUE) for word in options.get(name, [])]
    return [*values, default, default][:2]


def _parse_library(path: Path, images: TextureFiles, left_out: set[str]) -> dict[str, _Definition]:
    text = read_text(path)
    from_blender = text.startswith("# Blender")
    definitions: dict[str, _Definition] = {}
    statements: dict[str, str] = {}
    for words in filter(None, (line.split(maxsplit=1) for line in text.split("\n"))):
        keyword, argument = SYNONYMS.get(words[0].lower(), words[0].lower()), "".join(words[1:]).strip()
        if keyword == "newmtl":
            definitions[argument] = _Definition(path.parent, from_blender, images, left_out)
            statements = definitions[argument].statements
        else:
            statements[BLENDER_SYNONYMS.get(keyword, keyword) if from_blender else keyword] = argument
    return definitions


def _material(source: _Definition) -> Material:
    material = Material(
        color_texture=source.texture("map_kd", srgb=True),
        emission_texture=source.texture("map_ke", srgb=True),
        roughness_texture=source.texture("map_pr"),
        metallic_texture=source.texture("map_pm"),
        alpha_texture=source.texture("map_d"),
    )
    # Beside a map, exporters write a placeholder: black, their default grey, or the map's average.
    color = source.color("kd", material.color)
    if material.color_texture:
        material.color = WHITE
    elif any(color) or not source.has("map_kd"):
        material.color = color
    material.emission = source.color("ke", BLACK, most=math.inf)
    if material.emission_texture and not any(material.emission):
        material.emission = WHITE
    elif source.map("map_ke")[0] and not material.emission_texture:
        # Without the map that says where, the whole surface would glow.
        material.emission = BLACK
    # Exporters write Ni 1 when they have nothing to say, and it would take away all reflection.
    if source.number("ni", 1) > 1:
        material.ior = source.number("ni", 1)

    _set_scattering(material, source)
    _set_normal_map(material, source)
    if material.kind != "glass":
        # Writers disagree on which end of Tr and d is clear, but nobody exports an invisible surface.
        material.alpha = source.number("d", 1 - source.number("tr", 0, most=1), most=1) or 1.0
    source.left_out.update(name for keyword, name in UNSUPPORTED_MAPS.items() if source.has(keyword))
    source.left_out.update(name for keyword, name in UNSUPPORTED_TERMS.items() if source.number(keyword, 0))
    return material


def _set_scattering(material: Material, source: _Definition) -> None:
    model, specular = source.number("illum", 2), source.color("ks", BLACK)
    if model in REFRACTING_MODELS:
        tint = source.color("tf", WHITE)
        material.kind, material.color = "glass", tint if any(tint) else WHITE
    elif source.has("pr", "pm", "map_pr", "map_pm"):
        material.kind = "principled"
    elif model in MATTE_MODELS or not any(specular):
        material.kind = "diffuse"
    elif model in MIRROR_MODELS:
        material.kind = "metal"
        if max(material.color) < DARK or not source.has("kd", "map_kd"):
            material.color = specular
    else:
        material.kind = "principled"

    if source.from_blender and source.has("ns"):
        # The inverse of the curve that Blender exports with.
        material.roughness = 1 - math.sqrt(source.number("ns", 0, most=1000) / 1000)
    elif material.kind in ("metal", "glass"):
        # These models trace a sharp reflection; Ns shapes only their highlight.
        material.roughness = 0.0
    elif source.has("ns"):
        # A Phong lobe is about as wide as GGX with alpha = sqrt(2 / (Ns + 2)), and alpha is roughness squared.
        material.roughness = (2 / (source.number("ns", 0) + 2)) ** 0.25
    material.roughness = 1.0 if material.roughness_texture else source.number("pr", material.roughness, most=1)
    material.metallic = 1.0 if material.metallic_texture else source.number("pm", float(material.kind == "metal"), 1)


def _set_normal_map(material: Material, source: _Definition) -> None:
    keyword = "norm" if source.has("norm") else "bump"
    texture = source.texture(keyword)
    if texture and (keyword == "norm" or _is_normal_map(texture.pixels)):
        material.normal_texture = texture
        material.normal_scale = _pair(source.map(keyword)[1], "bm", 1.0)[0]
    elif texture:
        source.left_out.add("bump height maps")


def _is_normal_map(pixels: np.ndarray) -> bool:
    """Tangent-space normals average to about (0.5, 0.5, 1), where a height map is grey."""
    sample = pixels[:: len(pixels) // 64 + 1, :: pixels.shape[1] // 64 + 1, :3]
    red, green, blue = sample.mean(axis=(0, 1)) / (255 if pixels.dtype == np.uint8 else 1)
    return bool(abs(red - 0.5) < 0.2 and abs(green - 0.5) < 0.2 and blue > max(red, green) + 0.15)
