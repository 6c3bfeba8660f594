"""Finds a prim's material, and says its surface shader in the keys of our principled material."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from pxr import UsdShade

from renderer.core.problems import quote
from renderer.io.scenes.usd.stage.attributes import Reading
from renderer.io.scenes.usd.stage.shader_graphs import Lookup, Networks, Signal, is_srgb, kind_of, rgba, uv_matrix

PREVIEW = "UsdPreviewSurface"
DIELECTRIC_F0 = 0.04
# For each of our keys: the inputs whose product it is, and their defaults.
INPUTS: dict[str, dict[str, dict[str, Any]]] = {
    PREVIEW: {
        "color": {"diffuseColor": 0.18},
        "emission": {"emissiveColor": 0},
        "roughness": {"roughness": 0.5},
        "metallic": {"metallic": 0},
        "specular_color": {"specularColor": 0},
        "clearcoat": {"clearcoat": 0},
        "clearcoat_roughness": {"clearcoatRoughness": 0.01},
        "alpha": {"opacity": 1},
        "ior": {"ior": 1.5},
        "normal": {"normal": None},
        "bump": {"displacement": None},
    },
    "standard_surface": {
        "color": {"base_color": 0.8, "base": 1},
        "emission": {"emission_color": 1, "emission": 0},
        "roughness": {"specular_roughness": 0.2},
        "metallic": {"metalness": 0},
        "specular": {"specular": 1},
        "specular_color": {"specular_color": 1},
        "clearcoat": {"coat": 0},
        "clearcoat_roughness": {"coat_roughness": 0.1},
        "sheen_color": {"sheen_color": 1, "sheen": 0},
        "sheen_roughness": {"sheen_roughness": 0.3},
        "transmission": {"transmission": 0},
        "transmission_color": {"transmission_color": 1},
        "thin": {"thin_walled": 0},
        "alpha": {"opacity": 1},
        "ior": {"specular_IOR": 1.5},
        "normal": {"normal": None},
    },
    "open_pbr_surface": {
        "color": {"base_color": 0.8, "base_weight": 1},
        "emission": {"emission_color": 1, "emission_luminance": 0},
        "roughness": {"specular_roughness": 0.3},
        "metallic": {"base_metalness": 0},
        "specular": {"specular_weight": 1},
        "specular_color": {"specular_color": 1},
        "clearcoat": {"coat_weight": 0},
        "clearcoat_roughness": {"coat_roughness": 0},
        "sheen_color": {"fuzz_color": 1, "fuzz_weight": 0},
        "sheen_roughness": {"fuzz_roughness": 0.5},
        "transmission": {"transmission_weight": 0},
        "transmission_color": {"transmission_color": 1},
        "thin": {"geometry_thin_walled": 0},
        "alpha": {"geometry_opacity": 1},
        "ior": {"specular_ior": 1.5},
        "normal": {"geometry_normal": None},
    },
    "gltf_pbr": {
        "color": {"base_color": 1},
        "emission": {"emissive": 0, "emissive_strength": 1},
        "roughness": {"roughness": 1},
        "metallic": {"metallic": 1},
        "specular": {"specular": 1},
        "specular_color": {"specular_color": 1},
        "clearcoat": {"clearcoat": 0},
        "clearcoat_roughness": {"clearcoat_roughness": 0},
        "sheen_color": {"sheen_color": 0},
        "sheen_roughness": {"sheen_roughness": 0},
        "transmission": {"transmission": 0},
        "alpha": {"alpha": 1},
        "ior": {"ior": 1.5},
        "normal": {"normal": None},
    },
    "OmniPBR": {
        "color": {"diffuse_color_constant": 0.2, "diffuse_tint": 1},
        "emission": {"emissive_color": (1, 0.1, 0.1), "emissive_intensity": 40, "enable_emission": 0},
        "roughness": {"reflection_roughness_constant": 0.5},
        "metallic": {"metallic_constant": 0},
    },
    "OmniGlass": {
        "color": {"glass_color": 1},
        "roughness": {"frosting_roughness": 0},
        "transmission": {"transmission": 1},
        "thin": {"thin_walled": 0},
        "ior": {"glass_ior": 1.491},
    },
}
OTHER_COLORS = ("diffuseColor", "base_color", "baseColor", "diffuse_color", "diffuse_reflection_color", "tint", "color")
PREVIEW_SETTINGS = {"useSpecularWorkflow", "opacityThreshold", "opacityMode", "occlusion", "specular"}
"""A path tracer finds occlusion by itself. Blender writes `specular`, which the specification does not have."""


@dataclass(eq=False)
class Look:
    """A material before it meets a mesh's primvars."""

    name: str
    signals: dict[str, Signal]
    settings: dict[str, Any] = field(default_factory=lambda: {"type": "principled"})
    keeps_reflections: bool = False
    """Whether what `alpha` takes away is clear glass, and not a hole."""
    refracts: bool = False


def display_look() -> Look:
    """For a prim without a material."""
    color, alpha = Signal(source="displayColor", fallback=rgba(0.7)), Signal(source="displayOpacity", fallback=rgba(1))
    return Look("display", {"color": color, "alpha": alpha}, {"type": "diffuse"})


class Looks:
    def __init__(self, reading: Reading) -> None:
        self._remarks, self._networks = reading.remarks, Networks(reading)
        self._known: dict[Any, Look] = {}
        self._shaders: dict[Any, Any] = {}
        self.display = display_look()

    def bound_to(self, prim: Any) -> Look:
        material = self.material_of(prim)
        if not material:
            return self.display
        if (path := material.GetPath()) not in self._known:
            self._known[path] = self._look(material)
        return self._known[path]

    def material_of(self, prim: Any) -> Any:
        """The one for final renders, unless only that for previews has a surface that we show in full."""
        binding = UsdShade.MaterialBindingAPI(prim)
        full, relation = binding.ComputeBoundMaterial("full")
        if full and (shader := self._shader_of(full)) and kind_of(shader) == PREVIEW:
            return full
        found = binding.ComputeBoundMaterial("preview")[0] or full
        if not found and relation and (targets := relation.GetTargets()):
            self._remarks.left_out.add(f"the material {quote(targets[-1].name)} (not found)")
        return found

    def _shader_of(self, material: Any) -> Any:
        if (path := material.GetPath()) not in self._shaders:
            outputs = (output.GetValueProducingAttributes(True) for output in material.GetSurfaceOutputs())
            shaders = [UsdShade.Shader(found[0].GetPrim()) for found in outputs if found]
            ranks = {kind: rank for rank, kind in enumerate(INPUTS)}
            self._shaders[path] = min(shaders, key=lambda each: ranks.get(kind_of(each), len(ranks)), default=None)
        return self._shaders[path]

    def _look(self, material: Any) -> Look:
        name, shader = material.GetPrim().GetName(), self._shader_of(material)
        if not shader:
            self._remarks.approximated.add(f"the material {quote(name)} (no surface shader) by displayColor")
            return self.display
        kind = kind_of(shader)
        kind = "OmniPBR" if kind.startswith("OmniPBR") else kind
        if kind not in INPUTS:
            color = next(filter(None, (self._networks.signal(shader, each) for each in OTHER_COLORS)), None)
            self._remarks.approximated.add(f"{quote(kind)} surfaces by {'their colour' if color else 'displayColor'}")
            return Look(name, {"color": color}) if color else self.display
        found = {key: self._product(shader, factors) for key, factors in INPUTS[kind].items()}
        look = Look(name, {key: signal for key, signal in found.items() if signal})
        if kind != PREVIEW:
            self._remarks.approximated.add(f"{kind} surfaces by their nearest values")
        finishers: dict[str, Callable[[Look, Any], None]] = {
            PREVIEW: self._finish_preview,
            "gltf_pbr": self._finish_gltf,
            "OmniPBR": self._finish_omni,
        }
        finishers.get(kind, _tint_transmission)(look, shader)
        return look

    def _product(self, shader: Any, factors: dict[str, Any]) -> Signal | None:
        total, *others = (self._networks.signal(shader, name, default) for name, default in factors.items())
        for other in others:
            total = total and other and self._networks.product(total, other)
        return total

    def _finish_preview(self, look: Look, shader: Any) -> None:
        signals, setting = look.signals, self._networks.setting
        known = PREVIEW_SETTINGS.union(*INPUTS[PREVIEW].values())
        for port in shader.GetInputs():
            if port.GetBaseName() not in known:
                self._remarks.left_out.add(f"the unknown input {quote(port.GetBaseName())}")
        if setting(shader, "useSpecularWorkflow"):
            signals["specular_color"] = signals["specular_color"].mapped(1 / DIELECTRIC_F0)
            del signals["metallic"], signals["ior"]
        else:
            del signals["specular_color"]
        if (normal := signals.get("normal")) and (normal.gain[:3] == 1).all() and not normal.bias[:3].any():
            signals["normal"] = normal.mapped(2, -1)  # Many files leave out the scale and bias that they need.
        if (threshold := rgba(setting(shader, "opacityThreshold", 0))[0]) > 0:
            look.settings["alpha_cutoff"] = min(threshold, 1)
        else:
            # A texture without a stated mode is nearly always a leaf's or a decal's outline.
            usual = "presence" if isinstance(signals["alpha"].source, Lookup) else "transparent"
            look.keeps_reflections = setting(shader, "opacityMode", usual) in ("transparent", 0)
            look.refracts = setting(shader, "ior") is not None

    def _finish_gltf(self, look: Look, shader: Any) -> None:
        mode = self._networks.setting(shader, "alpha_mode", 0)
        if mode == 0:
            del look.signals["alpha"]
        elif mode == 1:
            look.settings["alpha_cutoff"] = rgba(self._networks.setting(shader, "alpha_cutoff", 0.5))[0].clip(0, 1)
        look.signals["thin"] = Signal(rgba(not self._networks.setting(shader, "thickness")))

    def _finish_omni(self, look: Look, shader: Any) -> None:
        def value(name: str, default: Any) -> Any:
            return rgba(self._networks.setting(shader, name, default))

        def image(name: str, srgb: bool = False) -> Signal | None:
            if not getattr(self._networks.setting(shader, name), "path", ""):
                return None
            file = self._networks.producer(shader, name)
            return Signal(source=Lookup(file, matrix=matrix, srgb=srgb and is_srgb(file)))

        turn = value("texture_rotate", 0)[0]
        matrix = uv_matrix(value("texture_scale", 1)[:2], turn, value("texture_translate", 0)[:2])
        signals = look.signals
        packed = image("ORM_texture") if value("enable_ORM_texture", 0)[0] else None
        if found := image("diffuse_texture", srgb=True):
            signals["color"] = replace(found.mapped(value("diffuse_tint", 1)), fallback=signals["color"].bias)
        for key, name, weight, channel in (
            ("roughness", "reflectionroughness_texture", "reflection_roughness_texture_influence", 1),
            ("metallic", "metallic_texture", "metallic_texture_influence", 2),
        ):
            if (found := packed.only(channel) if packed else image(name)) and (share := value(weight, 0)[0]):
                constant = signals[key].bias
                signals[key] = replace(found.mapped(share, (1 - share) * constant), fallback=constant)
        if found := image("normalmap_texture"):
            signals["normal"] = replace(found.mapped(2, -1), strength=value("bump_factor", 1)[0])
        if found := image("emissive_mask_texture"):
            signals["emission"] = found.mapped(signals["emission"].bias)
        if value("enable_opacity", 0)[0]:
            found = image("opacity_texture") if value("enable_opacity_texture", 0)[0] else None
            signals["alpha"] = found or Signal(value("opacity_constant", 1))


def _tint_transmission(look: Look, _: Any) -> None:
    """These surfaces have a colour of their own for it, where ours has only one."""
    tint, share = look.signals.pop("transmission_color", None), look.signals.get("transmission")
    if tint and share and not share.source and share.bias[0] >= 0.5:
        look.signals["color"] = tint
