"""What the Phong terms of an MTL material, and the terms of its PBR extension, mean to a path tracer."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.model import Material, Mesh
from renderer.core.problems import listing, quote
from renderer.io.finding import in_any_case
from renderer.io.meshes.material_library import Definition, library_paths, parse_library
from renderer.io.meshes.textures import TextureFiles

WHITE, BLACK = (1.0, 1.0, 1.0), (0.0, 0.0, 0.0)
MATTE_MODELS, MIRROR_MODELS, REFRACTING_MODELS = (0, 1), (3, 5, 8), (6, 7)
BLENDER_METALLIC_MODELS = (3, 6)
DARK = 0.1  # A mirror whose Kd is below this has its colour in Ks.
BUMP_HEIGHT = 0.01
"""MTL gives heights no unit. White stands this fraction of the image's width on the surface above black."""
SHEEN_ROUGHNESS = 0.5
"""MTL has no term for it. This is Blender's default."""
NO_MATERIAL = ("", "(null)")
PBR_TERMS = ("pr", "pm", "map_pr", "map_pm", "map_ps", "map_pc")
# The ambient map stands in for the shadows that a path tracer finds by itself.
KNOWN_MAPS = {f"map_{term}" for term in ("ka", "kd", "ke", "d", "pr", "pm", "ps", "pc", "pcr", "aat")}
UNSUPPORTED_MAPS = {
    "map_ks": "specular maps",
    "map_ns": "shininess maps",
    "map_tr": "transparency maps",
    "disp": "displacement maps",
    "decal": "decals",
    "refl": "reflection maps",
}


def read_materials(obj_path: Path, libraries: list[str], names: list[str], left_out: set[str]) -> list[Material | None]:
    """The material for each name, from the arguments of an OBJ file's `mtllib` lines. None where there is none."""
    found = _definitions_of(obj_path, libraries, names, left_out, notice)
    return [_material(definition) if definition else None for definition in found]


def have_color_maps(obj_path: Path, libraries: list[str], names: list[str]) -> list[bool]:
    """For each name. Reads no image, and gives no notice."""
    found = _definitions_of(obj_path, libraries, names, set(), lambda _: None)
    return [bool(definition and definition.has("map_kd")) for definition in found]


def _definitions_of(
    obj_path: Path, libraries: list[str], names: list[str], left_out: set[str], report: Callable[[str], None]
) -> list[Definition | None]:
    images, paths = TextureFiles(obj_path), library_paths(obj_path, libraries)
    is_named = any(name not in NO_MATERIAL for name in names)
    # Renaming a model and its library leaves the old name in the model.
    if is_named and not any(paths.values()) and (own := in_any_case(obj_path.parent, Path(f"{obj_path.stem}.mtl"))):
        paths[own.name] = own
    definitions: dict[str, Definition] = {}
    for name, path in paths.items():
        if path is None:
            report(f"{obj_path}: the material library {quote(name)} was not found")
            continue
        try:
            # The first library that defines a name wins.
            definitions = parse_library(path, images, left_out) | definitions
        except InputError as error:
            report(f"{obj_path}: a material library is left out: {error}")

    if names == [""]:  # there is no usemtl line
        if len(definitions) > 1:
            report(f"{obj_path}: has no usemtl line to choose among the materials {listing(map(quote, definitions))}")
        return [*definitions.values()] if len(definitions) == 1 else [None]
    folded = {name.casefold(): definition for name, definition in definitions.items()}
    found = [definitions.get(name) or folded.get(name.casefold()) if name else None for name in names]
    missing = [
        name for name, definition in zip(names, found, strict=True) if not definition and name not in NO_MATERIAL
    ]
    if missing:
        report(f"{obj_path}: no library defines the material {listing(map(quote, missing))}")
    return found


def _material(source: Definition) -> Material:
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
    unknown = {keyword for keyword in source.statements if keyword.startswith("map_")} - {
        *KNOWN_MAPS,
        *UNSUPPORTED_MAPS,
    }
    source.left_out.update(f"the unknown map {quote(keyword)}" for keyword in unknown)
    return material


def _is_glass(source: Definition) -> bool:
    """Cinema 4D writes `illum 7` on everything, so it takes a second sign. To Blender, 6 is metal with alpha."""
    model = source.number("illum", 2)
    if model not in REFRACTING_MODELS or (source.from_blender and model in BLENDER_METALLIC_MODELS):
        return False
    if any(source.numbers("tf")) or source.number("d", 1 - source.number("tr", 0)) < 1:
        return True
    is_colorless = not source.has("map_kd") and max(source.numbers("kd"), default=0) < DARK
    return "cinema 4d" not in source.header.lower() and (source.number("ni", 1) > 1 or is_colorless)


def _set_scattering(material: Material, source: Definition) -> None:
    model, specular, metallic = source.number("illum", 2), source.color("ks", BLACK), 0.0
    if source.from_blender and model in BLENDER_METALLIC_MODELS:
        metallic = source.number("ka", 1, most=1)
    # With its PBR extension, Blender writes the weight of transmission as Tf.
    transmission = source.number("tf", 0, most=1) if source.from_blender and source.has(*PBR_TERMS) else 0
    if _is_glass(source):
        tint = source.color("tf", WHITE)
        material.kind, material.color = "glass", tint if any(tint) else WHITE
    elif source.has(*PBR_TERMS) or any(source.number(term, 0) for term in ("ps", "pc", "aniso")):
        material.kind, material.transmission = "principled", transmission
        _set_layers(material, source)
    elif source.from_blender and model in BLENDER_METALLIC_MODELS:
        material.kind = "metal" if metallic == 1 else "principled"
    elif model in MATTE_MODELS or not any(specular):
        material.kind = "diffuse"
    elif model in MIRROR_MODELS:
        material.kind, metallic = "metal", 1.0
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
    material.metallic = 1.0 if material.metallic_texture else source.number("pm", metallic, most=1)


def _set_layers(material: Material, source: Definition) -> None:
    """Exporters write every term, so the others of a layer count only where it has a weight."""
    material.sheen_color_texture = source.texture("map_ps")
    if sheen := 1.0 if material.sheen_color_texture else source.number("ps", 0, most=1):
        material.sheen_color, material.sheen_roughness = (sheen, sheen, sheen), SHEEN_ROUGHNESS
    material.clearcoat_texture = source.texture("map_pc")
    if clearcoat := 1.0 if material.clearcoat_texture else source.number("pc", 0, most=1):
        material.clearcoat, material.clearcoat_roughness_texture = clearcoat, source.texture("map_pcr")
        roughness = source.number("pcr", 1 - source.number("clearcoatgloss", 1, most=1), most=1)
        material.clearcoat_roughness = 1.0 if material.clearcoat_roughness_texture else roughness
    if anisotropy := source.number("aniso", 0, most=1):
        material.anisotropy, material.anisotropy_rotation = anisotropy, 360 * source.number("anisor", 0, most=1)


def _set_normal_map(material: Material, source: Definition) -> None:
    """Many exporters write normal maps as `bump`, and some as both that and `norm`."""
    material.normal_texture, bump = source.texture("norm"), source.texture("bump")
    if material.normal_texture:
        material.normal_scale = source.bump_multiplier("norm")
    if bump and not _is_normal_map(bump.pixels):
        if source.map("bump")[0] != source.map("norm")[0] and (height := source.bump_multiplier("bump")):
            material.bump_texture, material.bump_scale = bump, height
    elif bump and not material.normal_texture:
        material.normal_texture, material.normal_scale = bump, source.bump_multiplier("bump")


def size_bumps(mesh: Mesh) -> None:
    """Turn the bump multiplier of a mesh's material into a height in the file's units."""
    if not (mesh.material and (texture := mesh.material.bump_texture) and mesh.uvs is not None):
        return
    faces = mesh.faces[:: len(mesh.faces) // 10_000 + 1]
    edges, steps = (np.diff(values[faces].astype(np.float64), axis=1) for values in (mesh.positions, mesh.uvs))
    area = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).sum()
    repeats = np.abs(np.linalg.det(steps @ texture.transform[:, :2].T)).sum()
    height = mesh.material.bump_scale * BUMP_HEIGHT * math.sqrt(area / repeats) if repeats else 0.0
    mesh.material = replace(mesh.material, bump_scale=height)


def _is_normal_map(pixels: np.ndarray) -> bool:
    """Tangent-space normals average to about (0.5, 0.5, 1), where a height map is grey."""
    sample = pixels[:: len(pixels) // 64 + 1, :: pixels.shape[1] // 64 + 1, :3]
    red, green, blue = sample.mean(axis=(0, 1)) / (255 if pixels.dtype == np.uint8 else 1)
    return bool(abs(red - 0.5) < 0.2 and abs(green - 0.5) < 0.2 and blue > max(red, green) + 0.15)
