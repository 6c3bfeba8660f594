"""The keys of materials and their textures."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from renderer.core.model import Wrap
from renderer.scene.description.metals import symbol_of
from renderer.scene.values import (
    WHITE,
    Amount,
    Anisotropy,
    Color,
    File,
    Fraction,
    Integer,
    Number,
    Pair,
    Radiance,
    Section,
    Triple,
    UvMatrix,
    numbers,
    typed,
)

BLACK = (0.0, 0.0, 0.0)


class TextureFile(Section):
    file: File | None = None
    checker: tuple[Radiance, Radiance] | None = None
    """In place of a file: 2 x 2 squares to the unit square, the first colour at its corner (0, 0)."""
    scale: Pair = (1.0, 1.0)
    offset: Pair = (0.0, 0.0)
    matrix: UvMatrix | None = None
    """In place of `scale` and `offset`: from (u, v, 1) to the place in the image."""
    wrap: Wrap = "repeat"
    wrap_v: Wrap | None = None
    nearest: bool = False
    channel: Literal["r", "g", "b", "a"] | None = None
    srgb: bool | None = None
    uv_set: Annotated[Integer, Field(ge=0, le=1)] = 0
    gain: Triple = WHITE
    bias: Triple = (0.0, 0.0, 0.0)
    """The decoded texel is multiplied by `gain`, and then this is added."""

    @model_validator(mode="after")
    def _has_an_image(self) -> "TextureFile":
        if (self.file is None) == (self.checker is None):
            raise ValueError("needs a `file` or a `checker`, and not both")
        if self.matrix and (extra := self.model_fields_set & {"scale", "offset"}):
            raise ValueError(f"has both `matrix` and `{min(extra)}`")
        return self


Map = Annotated[
    TextureFile | None, BeforeValidator(lambda value: value if isinstance(value, dict | None) else {"file": value})
]
Ior = Annotated[Number, Field(ge=0.1, le=10)]
IndexPart = Annotated[Number, Field(ge=0, le=1e6)]
Index = Annotated[tuple[IndexPart, IndexPart, IndexPart], numbers(3, one_for_all=True)]


class Surface(Section):
    """What all materials have. A factor that is not given is 1 where there is a texture for it."""

    color: Color = (0.7, 0.7, 0.7)
    color_texture: Map = None
    emission: Radiance = (0.0, 0.0, 0.0)
    emission_texture: Map = None
    alpha: Fraction = 1.0
    alpha_texture: Map = None
    alpha_cutoff: Fraction | None = None
    normal_texture: Map = None
    normal_scale: Number = 1.0
    bump_texture: Map = None
    bump_scale: Number = 1.0
    """The height of a texel of 1, in the world's units."""
    emits_both_sides: bool = False


class Filling(Section):
    """An even medium."""

    density: Radiance = WHITE
    albedo: Color = (0.9, 0.9, 0.9)
    anisotropy: Anisotropy = 0.0
    emission: Radiance = BLACK


class Diffuse(Surface):
    type: Literal["diffuse"]


class Unlit(Surface):
    type: Literal["unlit"]


class Microfacets(Surface):
    """Alpha is the square of a roughness, for either distribution."""

    roughness: Fraction = 0.0
    roughness_v: Fraction | None = None
    """Along v, where it differs from that along u. The texture multiplies both."""
    roughness_texture: Map = None
    distribution: Literal["ggx", "beckmann"] = "ggx"


class Metal(Microfacets):
    """With `conductor`, or `eta` and `k`, the exact Fresnel term is multiplied by `color`, whose default is then 1."""

    type: Literal["metal"]
    color: Color = (0.9, 0.9, 0.9)
    conductor: Annotated[str, AfterValidator(symbol_of)] | None = None
    """A name such as gold, one of Mitsuba's symbols such as Au or CuZn, or `mirror` for a Fresnel term of 1."""
    eta: Index | None = None
    k: Index | None = None

    @model_validator(mode="after")
    def _has_one_index(self) -> "Metal":
        if (self.eta is None) != (self.k is None):
            raise ValueError("needs both `eta` and `k`, or neither")
        if self.conductor and self.eta:
            raise ValueError("has both `conductor` and `eta`")
        return self


class Plastic(Microfacets):
    """A diffuse base under a dielectric coat, with the light that is scattered between them, as in Mitsuba."""

    type: Literal["plastic"]
    ior: Ior = 1.5
    nonlinear: bool = False
    specular_color: Color = WHITE
    specular_color_texture: Map = None


class Glass(Microfacets):
    type: Literal["glass"]
    medium: Filling | None = None
    thin: bool = False
    color: Color = WHITE
    specular_color: Color = WHITE
    specular_color_texture: Map = None
    ior: Ior = 1.5
    outside_ior: Ior | None = None
    """Without it, that of the glass around it, or of air."""
    dispersion: Amount = 0.0


class Boundary(Surface):
    """An invisible surface around a medium."""

    type: Literal["boundary"]
    medium: Filling | None = None


class Principled(Surface):
    """The keys after `metallic_texture` mean what they do in glTF's extensions, but angles are in degrees."""

    type: Literal["principled"]
    ior: Ior = 1.5
    roughness: Fraction = 0.5
    roughness_texture: Map = None
    metallic: Fraction = 0.0
    metallic_texture: Map = None
    specular: Fraction = 1.0
    specular_texture: Map = None
    specular_color: Radiance = WHITE
    specular_color_texture: Map = None
    clearcoat: Fraction = 0.0
    clearcoat_texture: Map = None
    clearcoat_roughness: Fraction = 0.0
    clearcoat_roughness_texture: Map = None
    clearcoat_normal_texture: Map = None
    clearcoat_normal_scale: Number = 1.0
    sheen_color: Color = BLACK
    sheen_color_texture: Map = None
    sheen_roughness: Fraction = 0.0
    sheen_roughness_texture: Map = None
    anisotropy: Fraction = 0.0
    anisotropy_rotation: Number = 0.0
    anisotropy_texture: Map = None
    iridescence: Fraction = 0.0
    iridescence_texture: Map = None
    iridescence_ior: Ior = 1.3
    iridescence_thickness: Annotated[tuple[Amount, Amount], numbers(2, one_for_all=True)] = (100.0, 400.0)
    """In nanometres, where its texture is 0 and 1. Without one, the second."""
    iridescence_thickness_texture: Map = None
    transmission: Fraction = 0.0
    transmission_texture: Map = None
    thin: bool = False
    medium: Filling | None = None
    outside_ior: Ior | None = None
    dispersion: Amount = 0.0
    diffuse_transmission: Fraction = 0.0
    diffuse_transmission_texture: Map = None
    diffuse_transmission_color: Color = WHITE
    diffuse_transmission_color_texture: Map = None


class SpecularGlossiness(Surface):
    """glTF's older workflow. `color` is the diffuse one, and `specular_color` is F0."""

    type: Literal["specular_glossiness"]
    specular_color: Color = (0.04, 0.04, 0.04)
    specular_color_texture: Map = None
    glossiness: Fraction = 0.5
    glossiness_texture: Map = None


class Mix(Surface):
    """Two other materials, which may be mixes too. Emission and alpha are its own."""

    type: Literal["mix"]
    materials: tuple[str, str]
    weight: Fraction = 0.5
    """The share of the second."""
    weight_texture: Map = None

    @model_validator(mode="after")
    def _has_no_color(self) -> "Mix":
        if extra := self.model_fields_set & {"color", "color_texture"}:
            raise ValueError(f"has no `{min(extra)}` of its own; give it to the materials that it mixes")
        return self


AnyMaterial = Annotated[
    Diffuse | Metal | Glass | Principled | Plastic | SpecularGlossiness | Unlit | Mix | Boundary,
    Field(discriminator="type"),
    typed(lambda _: "diffuse"),
]
