"""MTL material libraries: finding them, and the syntax of their statements."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from renderer.core.model import Rgb, Texture
from renderer.core.problems import quote
from renderer.io.files import read_text
from renderer.io.finding import find_file
from renderer.io.meshes.textures import TextureFiles

LARGEST_VALUE = 1e30
SYNONYMS = {
    **{"map_bump": "bump", "map_disp": "disp", "map_refl": "refl", "map_opacity": "map_d"},
    **dict.fromkeys(("map_norm", "map_normal", "map_kn", "map_tangentspacenormal"), "norm"),
    # Apple's Model I/O spells out the terms of the PBR extension.
    **{"roughness": "pr", "map_roughness": "map_pr", "metallic": "pm", "map_metallic": "map_pm", "clearcoat": "pc"},
    **{"map_emission": "map_ke", "map_emissive": "map_ke", "map_ao": "map_ka"},
}
# Blender stores its own roughness and metallic maps under these keywords.
BLENDER_SYNONYMS = {"map_ns": "map_pr", "refl": "map_pm"}
CHANNELS = {"r": 0, "g": 1, "b": 2, "m": 3}
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
TEXTURE_OPTION = re.compile(
    rf"-(s|o|t|mm|bm|boost|texres)((?:\s+{NUMBER}){{1,3}})\s+|-(blendu|blendv|cc|clamp|imfchan|type|colorspace)\s+(\S+)\s+",
    re.IGNORECASE,
)


def library_paths(obj_path: Path, arguments: list[str]) -> dict[str, Path | None]:
    """A line may name one library with spaces in its name, or several libraries."""
    paths: dict[str, Path | None] = {}
    for argument in dict.fromkeys(arguments):
        whole = argument.replace("\\ ", " ")
        several = re.split(r'(?i)(?:(?<=\.mtl)|(?<=\.mtl"))\s+(?:#.*)?', whole)
        for name in [whole] if find_file(whole, obj_path.parent) else filter(None, several):
            paths[name] = find_file(name, obj_path.parent)
    return paths


@dataclass
class Definition:
    """The statements of one material, by lower-case keyword."""

    folder: Path
    header: str
    """The library's first line, in which exporters name themselves."""
    images: TextureFiles
    left_out: set[str]
    statements: dict[str, str] = field(default_factory=dict)

    @property
    def from_blender(self) -> bool:
        return self.header.startswith("# Blender")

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

    def bump_multiplier(self, keyword: str) -> float:
        return _pair(self.map(keyword)[1], "bm", 1.0)[0]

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


def parse_library(path: Path, images: TextureFiles, left_out: set[str]) -> dict[str, Definition]:
    lines = read_text(path).split("\n")
    definitions: dict[str, Definition] = {}
    current = Definition(path.parent, lines[0], images, left_out)
    for words in filter(None, (line.split(maxsplit=1) for line in lines)):
        keyword, argument = SYNONYMS.get(words[0].lower(), words[0].lower()), "".join(words[1:]).strip()
        if keyword == "newmtl":
            current = definitions[argument] = Definition(path.parent, lines[0], images, left_out)
        else:
            current.statements[BLENDER_SYNONYMS.get(keyword, keyword) if current.from_blender else keyword] = argument
    return definitions
