"""What a model file holds, whatever its format: triangle meshes, their materials, and where they stand."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from renderer.core.medium import Medium

UNTEXTURED: dict[str, Any] = {
    **dict.fromkeys(("emission", "sheen_color"), (0.0, 0.0, 0.0)),
    **dict.fromkeys(("metallic", "clearcoat", "anisotropy", "iridescence", "diffuse_transmission"), 0.0),
    **dict.fromkeys(("weight", "glossiness"), 0.5),
}
"""What a factor becomes without its texture. Left alone, it would make all of a surface glow, or all of it metal."""
Clipping = tuple[float, float]
"""The depths of a camera's near and far planes."""
Rgb = tuple[float, float, float]
Wrap = Literal["repeat", "clamp", "mirror"]


@dataclass(eq=False)
class Texture:
    """An image and the way to look it up. Textures that show the same image share one `pixels` array."""

    pixels: np.ndarray
    """(H, W, 4) RGBA, top row first: uint8, or float32 (always linear) for HDR and EXR images."""
    srgb: bool = False
    """Whether uint8 RGB values are sRGB-encoded. Alpha never is."""
    channel: int = 0
    """The channel that holds the value of a roughness, metallic or alpha texture."""
    wrap: tuple[Wrap, Wrap] = ("repeat", "repeat")
    nearest: bool = False
    transform: np.ndarray = field(default_factory=lambda: np.eye(2, 3))
    """(2, 3): takes a mesh's (u, v, 1) to the lookup position, with (0, 0) at the image's bottom left."""
    uv_set: int = 0
    """1 for a mesh's `second_uvs`."""
    gain: Rgb = (1.0, 1.0, 1.0)
    bias: Rgb = (0.0, 0.0, 0.0)
    """The decoded texel is multiplied by `gain`, and then this is added. Alpha gets the first of each."""


@dataclass(eq=False)
class Material:
    """How a surface scatters and emits. Colours are linear, and each texture multiplies its factor."""

    kind: str = "diffuse"
    """The `type` of a scene's material."""
    color: Rgb = (0.7, 0.7, 0.7)
    roughness: float = 0.5
    metallic: float = 0.0
    ior: float = 1.5
    emission: Rgb = (0.0, 0.0, 0.0)
    emits_both_sides: bool = False
    alpha: float = 1.0
    alpha_cutoff: float | None = None
    """With a cutoff the surface is whole where alpha reaches it and absent elsewhere; without, alpha is coverage."""
    normal_scale: float = 1.0
    color_texture: Texture | None = None
    roughness_texture: Texture | None = None
    metallic_texture: Texture | None = None
    normal_texture: Texture | None = None
    """Tangent-space normals: red along +u, green along +v (up the image)."""
    emission_texture: Texture | None = None
    alpha_texture: Texture | None = None
    medium: Medium | None = None
    """What fills the inside of glass."""
    transmission: float = 0.0
    """The share of a principled material that is glass, where it is not metal."""
    transmission_texture: Texture | None = None
    is_thin: bool = False
    """Whether its glass is a wall with air on both sides, which does not bend light."""
    # The rest mean what the scene keys of the same names do.
    outside_ior: float | None = None
    bump_texture: Texture | None = None
    bump_scale: float = 1.0
    roughness_v: float | None = None
    distribution: str = "ggx"
    eta: Rgb | None = None
    k: Rgb | None = None
    nonlinear: bool = False
    specular: float = 1.0
    specular_texture: Texture | None = None
    specular_color: Rgb = (1.0, 1.0, 1.0)
    specular_color_texture: Texture | None = None
    glossiness: float = 0.5
    glossiness_texture: Texture | None = None
    clearcoat: float = 0.0
    clearcoat_texture: Texture | None = None
    clearcoat_roughness: float = 0.0
    clearcoat_roughness_texture: Texture | None = None
    clearcoat_normal_texture: Texture | None = None
    clearcoat_normal_scale: float = 1.0
    sheen_color: Rgb = (0.0, 0.0, 0.0)
    sheen_color_texture: Texture | None = None
    sheen_roughness: float = 0.0
    sheen_roughness_texture: Texture | None = None
    anisotropy: float = 0.0
    anisotropy_rotation: float = 0.0
    anisotropy_texture: Texture | None = None
    iridescence: float = 0.0
    iridescence_texture: Texture | None = None
    iridescence_ior: float = 1.3
    iridescence_thickness: tuple[float, float] = (100.0, 400.0)
    iridescence_thickness_texture: Texture | None = None
    dispersion: float = 0.0
    diffuse_transmission: float = 0.0
    diffuse_transmission_texture: Texture | None = None
    diffuse_transmission_color: Rgb = (1.0, 1.0, 1.0)
    diffuse_transmission_color_texture: Texture | None = None
    materials: "tuple[Material, Material] | None" = None
    weight: float = 0.5
    weight_texture: Texture | None = None

    @property
    def ingredients(self) -> "list[Material]":
        """All that a mix comes down to, or the material itself."""
        return [leaf for each in self.materials for leaf in each.ingredients] if self.materials else [self]

    def without(self, textures: Iterable[str]) -> "Material":
        """For a surface that cannot show these textures, which are named by their fields."""
        changes: dict[str, Any] = dict.fromkeys(textures)
        changes |= {name: value for name, value in UNTEXTURED.items() if f"{name}_texture" in changes}
        if self.kind == "specular_glossiness" and "specular_color_texture" in changes:
            changes["specular_color"] = (0.04, 0.04, 0.04)
        return replace(self, **changes) if changes else self

    def simplified(self) -> "Material":
        """The nearest that is diffuse, metal, glass or plainly principled, for files that know no other kind."""
        if self.materials:
            chosen = self.materials[self.weight > 0.5].simplified()
            own = ("emission", "emits_both_sides", "alpha", "alpha_cutoff")
            return replace(chosen, **{name: getattr(self, name) for name in own})
        if self.kind == "metal" and self.eta is not None:
            return replace(self, color=tuple(np.multiply(self.color, self.conductor_f0).tolist()), eta=None, k=None)
        if self.kind == "principled" and self.transmission * (1 - self.metallic) > 0.5:
            return replace(self, kind="glass", transmission=0.0)
        if self.kind == "specular_glossiness":
            is_metal = max(self.specular_color) > max(*self.color, 0.2)
            color = self.specular_color if is_metal else self.color
            return replace(
                self, kind="principled", color=color, metallic=float(is_metal), roughness=1 - self.glossiness
            )
        if self.kind == "plastic":
            return replace(self, kind="principled", metallic=0.0)
        return self if self.kind in ("diffuse", "metal", "glass", "principled") else replace(self, kind="diffuse")

    @property
    def conductor_f0(self) -> np.ndarray:
        """The reflectance at normal incidence of its `eta` and `k`."""
        index = np.add(self.eta or 0, 1j * np.array(self.k or 0))
        return np.abs((index - 1) / (index + 1)) ** 2


@dataclass(eq=False)
class Mesh:
    """Triangles with one material. Every attribute is per vertex."""

    kind: ClassVar[str] = "mesh"
    positions: np.ndarray
    """(V, 3) finite float32, or float64 where the file has that precision."""
    faces: np.ndarray
    """(F, 3) int32, counter-clockwise seen from the front, F >= 1."""
    normals: np.ndarray | None = None
    """(V, 3) finite float32 of any length. A zero normal stands for the face's own."""
    uvs: np.ndarray | None = None
    """(V, 2) float32, v upwards."""
    colors: np.ndarray | None = None
    """(V, 4) float32 linear RGBA, which multiplies the material's colour and alpha."""
    material: Material | None = None
    second_uvs: np.ndarray | None = None
    tangents: np.ndarray | None = None
    """(V, 6) float32: a tangent and a bitangent. For anisotropy, in place of the directions of u and v."""
    is_single_sided: bool = False
    """Whether the camera sees through the backs of its faces."""
    has_own_tree: bool = False
    """Whether it is traced in its own space even if it stands once, as needles that run along its axes should be."""

    @property
    def outline(self) -> np.ndarray:
        return self.positions


@dataclass(eq=False)
class View:
    """A camera, which looks along the -Z of its matrix."""

    names: tuple[str, ...]
    matrix: np.ndarray
    fov: float | None
    height: float | None
    """Of an orthographic one."""
    aspect: float | None
    clipping: Clipping | None = None


@dataclass(eq=False)
class Lamp:
    """A light, which shines along the -Z of its matrix."""

    matrix: np.ndarray
    strength: np.ndarray
    """(3,) intensity or, if it is distant, irradiance."""
    is_distant: bool
    cone: tuple[float, float] | None
    """The degrees from its axis at which a spot begins to fade, and ends."""
    reach: float | None


@dataclass(eq=False)
class Model:
    """Meshes, each with the (4, 4) float64 matrix that places it. One mesh may stand in several places."""

    parts: list[tuple[Mesh, np.ndarray]]
    views: list[View] = field(default_factory=list)
    lamps: list[Lamp] = field(default_factory=list)
    rig: "Rig | None" = None
    """If its file has animation clips or variants of its materials."""


class Rig(Protocol):
    """Gives a model's other states. A clip or a variant is a name or a number, and None is the file's own choice."""

    def duration(self, clip: int | str | None) -> float: ...

    def posed(self, time: float | None, clip: int | str | None, variant: int | str | None) -> Model:
        """Without a time, at rest."""
