"""Packs materials and their textures into the heap, each once."""

import functools

import numpy as np

from kernels import textures
from kernels.materials import bsdf
from kernels.materials.dispatch import MATERIALS, NUMBERS
from kernels.world import NOTHING, Code
from renderer.core.model import Material, Texture
from renderer.core.texels import decoding_table
from renderer.scene.materials import has_glass, has_holes, textures_of
from renderer.world.heap import Heap
from renderer.world.media import MediumPacker

WRAPS = {"repeat": textures.REPEAT, "clamp": textures.CLAMP, "mirror": textures.MIRROR}


def needs_extras(material: Material) -> bool:
    """Whether only kernels that are compiled with `Code.EXTRAS` can show it."""
    is_rare = Code.EXTRAS in MATERIALS[material.kind].needs
    return is_rare or has_glass(material) or has_holes(material) or bool(textures_of(material))


class MaterialPacker:
    """`material` and `texture` give the address of a record."""

    def __init__(self, heap: Heap, media: MediumPacker) -> None:
        self._heap, self._media = heap, media
        self._texels: dict[int, tuple[int, np.ndarray]] = {}
        self._decoding = functools.cache(lambda srgb: heap.add_floats(decoding_table(srgb)))
        self.material = functools.cache(self._pack_material)
        self.texture = functools.cache(self._pack_texture)
        self.has_cutouts = False

    def _pack_texture(self, texture: Texture | None) -> int:
        if texture is None:
            return NOTHING
        pixels = texture.pixels
        if id(pixels) not in self._texels:
            self._texels[id(pixels)] = self._heap.add(pixels), pixels  # kept, so that no other array takes its id
        height, width = pixels.shape[:2]
        record = textures.Texture.pack(
            texels=self._texels[id(pixels)][0],
            width=width,
            height=height,
            decoding=self._decoding(texture.srgb) if pixels.dtype == np.uint8 else NOTHING,
            wrap_u=WRAPS[texture.wrap[0]],
            wrap_v=WRAPS[texture.wrap[1]],
            taps=textures.NEAREST if texture.nearest else textures.BILINEAR,
            channel=texture.channel,
            to_image=np.array([[1, 0, 0], [0, -1, 1]]) @ np.vstack([texture.transform, [0, 0, 1]]),
        )
        return self._heap.add(record)

    def _pack_material(self, material: Material, has_vertex_alpha: bool) -> int:
        is_metal = material.kind == "metal"
        maps = {
            bsdf.COLOR_MAP: material.color_texture,
            bsdf.ROUGHNESS_MAP: material.roughness_texture,
            bsdf.METALLIC_MAP: None if is_metal else material.metallic_texture,
            bsdf.NORMAL_MAP: material.normal_texture,
            bsdf.EMISSION_MAP: material.emission_texture,
            bsdf.TRANSMISSION_MAP: material.transmission_texture,
        }
        pairs = [(use, self.texture(texture)) for use, texture in maps.items() if texture]
        is_cutout = has_vertex_alpha or has_holes(material)
        self.has_cutouts |= is_cutout
        # Glass that bends no light has no use for microfacets, and their pdf would be infinite.
        is_sheer = has_glass(material) and not material.is_thin and abs(material.ior - 1) < 1e-3
        glass_kind = NUMBERS["thin_glass" if material.is_thin else "glass"]
        record = bsdf.Material.pack(
            kind=glass_kind if material.kind == "glass" else NUMBERS[material.kind],
            transmission=material.transmission,
            glass_kind=glass_kind,
            color=material.color,
            roughness=0 if is_sheer else material.roughness,
            metallic=1 if is_metal else material.metallic,
            ior=material.ior,
            emission=material.emission,
            emits_both_sides=material.emits_both_sides,
            normal_scale=material.normal_scale,
            maps=self._heap.add(np.array(pairs, np.int32)),
            map_count=len(pairs),
            is_cutout=is_cutout,
            alpha=material.alpha,
            alpha_cutoff=-1 if material.alpha_cutoff is None else material.alpha_cutoff,
            alpha_map=self.texture(material.alpha_texture),
            emission_map=self.texture(material.emission_texture),
            medium=self._media.filling(material.medium),
        )
        return self._heap.add(record)
