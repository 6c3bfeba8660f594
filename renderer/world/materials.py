"""Packs materials and their textures into the heap, each once."""

import functools
from dataclasses import replace

import numpy as np

from kernels import textures
from kernels.materials import bsdf
from kernels.materials.dispatch import MATERIALS, NUMBERS
from kernels.materials.parameters import TEXTURED, USES
from kernels.world import NOTHING, Code
from renderer.core.model import Material, Texture
from renderer.core.texels import decoding_table
from renderer.scene.materials import has_glass, has_holes, is_sheer, textures_of
from renderer.world.heap import Heap
from renderer.world.shading.layers import layer_fields, layer_maps
from renderer.world.shading.lobes import as_principled, glass_kind_of, kind_of, largest_roughness, lobes_of

WRAPS = {"repeat": textures.REPEAT, "clamp": textures.CLAMP, "mirror": textures.MIRROR}
ANY_VALUE, NOT_NEGATIVE = (-np.inf, np.inf), (0.0, np.inf)


def needs_extras(material: Material) -> bool:
    """Whether only kernels that are compiled with `Code.EXTRAS` can show it."""
    material = as_principled(material)
    is_rare = bool(MATERIALS[kind_of(material)].needs or lobes_of(material))
    return is_rare or has_glass(material) or has_holes(material) or bool(textures_of(material))


class MaterialPacker:
    """`material` and `texture` give the address of a record."""

    def __init__(self, heap: Heap) -> None:
        self._heap = heap
        self._texels: dict[tuple[object, ...], tuple[int, np.ndarray]] = {}
        self._tables: dict[bytes, int] = {}
        self.material = functools.cache(self._pack_material)
        self.texture = functools.cache(self._pack_texture)
        self.has_cutouts = False
        self.lobes = Code(0)

    @property
    def code(self) -> Code:
        """What the `lobes` of the materials so far need of a kernel."""
        return self.lobes and self.lobes | Code.EXTRAS

    def _table(self, values: np.ndarray) -> int:
        if (key := values.astype(np.float32).tobytes()) not in self._tables:
            self._tables[key] = self._heap.add_floats(values)
        return self._tables[key]

    def _pack_texture(self, texture: Texture | None, limits: tuple[float, float]) -> int:
        """Gain and bias go into the table that decodes bytes, or into a copy of floats. They stay within `limits`."""
        if texture is None:
            return NOTHING
        pixels, is_bytes = texture.pixels, texture.pixels.dtype == np.uint8
        gain, bias = (np.array([*values, values[0]], np.float32) for values in (texture.gain, texture.bias))
        is_changed = not is_bytes and ((gain != 1).any() or bias.any())
        if is_changed and (key := (id(pixels), *gain, *bias, limits)) not in self._texels:
            # The original is kept, so that no other array takes its id.
            self._texels[key] = self._heap.add((pixels * gain + bias).clip(*limits)), pixels
        decoded = np.column_stack([*[decoding_table(texture.srgb)] * 3, decoding_table(False)]) * gain + bias
        height, width = pixels.shape[:2]
        record = textures.Texture.pack(
            texels=self._texels[key][0] if is_changed else self._heap.add_texels(texture),
            width=width,
            height=height,
            decoding=self._table(decoded.clip(*limits).T) if is_bytes else NOTHING,
            wrap_u=WRAPS[texture.wrap[0]],
            wrap_v=WRAPS[texture.wrap[1]],
            taps=textures.NEAREST if texture.nearest else textures.BILINEAR,
            channel=texture.channel,
            uv_set=texture.uv_set,
            to_image=np.array([[1, 0, 0], [0, -1, 1]]) @ np.vstack([texture.transform, [0, 0, 1]]),
        )
        return self._heap.add(record)

    def _pack_material(self, material: Material, has_vertex_alpha: bool) -> int:
        material = as_principled(material)
        is_metal, lobes = material.kind == "metal", lobes_of(material)
        self.lobes |= lobes
        maps = {
            bsdf.COLOR_MAP: material.color_texture,
            bsdf.ROUGHNESS_MAP: material.roughness_texture,
            bsdf.METALLIC_MAP: None if is_metal else material.metallic_texture,
            bsdf.NORMAL_MAP: material.normal_texture,
            bsdf.EMISSION_MAP: material.emission_texture,
            bsdf.TRANSMISSION_MAP: material.transmission_texture,
        }
        maps |= {USES[name]: texture for name, texture in layer_maps(material).items() if TEXTURED[name] & lobes}
        limits = {bsdf.METALLIC_MAP: (0.0, 1 / max(material.metallic, 1e-6))}
        pairs = [(use, self.texture(found, limits.get(use, NOT_NEGATIVE))) for use, found in maps.items() if found]
        mixed = [self.material(_within(material, each), has_vertex_alpha) for each in material.materials or ()]
        is_cutout = has_vertex_alpha or has_holes(material)
        self.has_cutouts |= is_cutout
        # Glass that bends no light has no use for microfacets, and their pdf would be infinite.
        layers = layer_fields(material, lobes, self._table) | ({"anisotropy": 0} if is_sheer(material) else {})
        record = bsdf.Material.pack(
            kind=NUMBERS[kind_of(material)],
            transmission=material.transmission,
            glass_kind=NUMBERS[glass_kind_of(material)],
            color=material.color,
            roughness=0 if is_sheer(material) else largest_roughness(material),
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
            alpha_map=self.texture(material.alpha_texture, (0.0, 1 / max(material.alpha, 1e-6))),
            emission_map=self.texture(material.emission_texture, NOT_NEGATIVE),
            needs_uvs=bool(textures_of(material) or mixed or Code.ANISOTROPY in lobes),
            bump_map=self.texture(material.bump_texture, ANY_VALUE) if Code.BUMP in lobes else NOTHING,
            mixed=mixed or NOTHING,
            weight=material.weight,
            weight_map=self.texture(material.weight_texture, NOT_NEGATIVE),
            **layers,
        )
        return self._heap.add(record)


def _within(mix: Material, material: Material) -> Material:
    """Kernels go on with the record that they have picked, so it gets the mix's emission, and maps that it lacks."""
    names = ["emission", "emission_texture", "emits_both_sides"]
    names += [] if material.normal_texture else ["normal_texture", "normal_scale"]
    names += [] if material.bump_texture else ["bump_texture", "bump_scale"]
    return replace(material, alpha=1.0, alpha_texture=None, **{name: getattr(mix, name) for name in names})
