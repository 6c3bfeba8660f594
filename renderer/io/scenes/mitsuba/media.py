"""Participating media, their phase functions and their grids."""

import functools
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from renderer.core.problems import listing, quote
from renderer.io.files import read_bytes
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.measured_media import COEFFICIENTS, coefficients_named
from renderer.io.scenes.mitsuba.indices import index_of
from renderer.io.scenes.mitsuba.literals import affine
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.textures import Painter, compact

MOST_ANISOTROPY = 0.999
MEASURED_SCALE = 100.0
"""What Mitsuba multiplies the coefficients of a measured material by, which are per millimetre."""
OTHER_NAMES = {"budweiser beder": "budweiser beer", "orange juice powder": "orange powder"}
CENTRED_CUBE = affine(translation=-0.5)
"""Where we put a grid that has no box of its own."""


@dataclass(frozen=True, eq=False)
class Interior:
    keys: Keys
    """Of a `medium`; or, with a `box`, of a `volume` object."""
    place: str
    box: np.ndarray | None = None
    """From the unit cube that its grid fills to the world."""


@dataclass(frozen=True)
class Grid:
    file: Path
    box: np.ndarray
    own_box: np.ndarray
    """Where its file says that it is."""
    is_nearest: bool


class Media:
    def __init__(self, draft: Draft, painter: Painter, are_seen: bool) -> None:
        """Mitsuba's `path` integrator does not see media."""
        self._draft, self._painter, self._are_seen = draft, painter, are_seen
        self._interior = functools.cache(self._translate)

    def of(self, medium: object) -> Interior | None:
        if not isinstance(medium, Plugin):
            return None
        if medium.tag != "medium":
            raise medium.element.error(f"{medium.label} is used as a medium")
        if not self._are_seen:
            self._draft.leave_out("media, as this integrator of Mitsuba's ignores them")
            return None
        return self._interior(medium)

    def beneath(self, subsurface: Plugin) -> Keys:
        """The keys of glass that is filled with what diffuses light in a subsurface model."""
        self._draft.approximate(f"{subsurface.label} as a medium in glass")
        filling, ior = self._old_filling(subsurface)
        if subsurface.has("int_ior") or subsurface.has("ext_ior"):
            ior = index_of(subsurface, "int_ior", "bk7") / index_of(subsurface, "ext_ior", "air")
        subsurface.ignore_rest()
        return {"type": "glass", "ior": ior, "outside_ior": 1.0, "medium": filling}

    def _translate(self, medium: Plugin) -> Interior | None:
        if medium.type not in ("homogeneous", "heterogeneous"):
            self._draft.leave_out(medium.label)
            return None
        medium.ignore("sample_emitters", "has_spectral_extinction", "strategy", "method", "step_size", "monochromatic")
        medium.ignore("medium_sampling_weight", "sampling_density", "channel")
        phase = medium.child("phase")
        anisotropy = float(np.clip(self._mean_cosine(phase), -MOST_ANISOTROPY, MOST_ANISOTROPY)) if phase else 0.0
        keys: Keys = {"anisotropy": anisotropy} if anisotropy else {}
        if medium.is_old and medium.type == "homogeneous":
            return Interior(self._old_filling(medium)[0] | keys, medium.place)
        density = self._field(medium, "density" if medium.has("density") else "sigma_t", 1.0)
        albedo, scale = self._field(medium, "albedo", 0.75), medium.number("scale", 1.0, low=0)
        keys["density"] = scale if isinstance(density, Grid) else compact(scale * density)
        keys["albedo"] = 1.0 if isinstance(albedo, Grid) else compact(albedo.clip(0, 1))
        if not (grids := [each for each in (density, albedo) if isinstance(each, Grid)]):
            return Interior(keys, medium.place)
        if not np.allclose(grids[0].box, grids[-1].box):
            self._draft.approximate("a grid of albedos as filling the box of the densities")
        keys |= {"file": density.file} if isinstance(density, Grid) else {}
        keys |= {"albedo_file": albedo.file} if isinstance(albedo, Grid) else {}
        own_box = density.own_box if isinstance(density, Grid) else CENTRED_CUBE
        keys |= {"matrix": grids[0].box @ np.linalg.inv(own_box), "nearest": grids[0].is_nearest or None}
        return Interior({"type": "volume"} | keys, medium.place, grids[0].box)

    def _field(self, plugin: Plugin, name: str, default: float) -> Grid | np.ndarray:
        if not isinstance(volume := plugin.get(name), Plugin) or volume.tag != "volume":
            return self._painter.color(plugin, name, default)
        while volume.type == "volcache" and (inner := volume.child("volume")):
            volume.ignore_rest()
            volume = inner
        if volume.type == "constvolume":
            volume.ignore("to_world")
            return self._painter.color(volume, "value", 1.0)
        if volume.type != "gridvolume":
            self._draft.approximate(f"{volume.label} as even")
            return np.full(3, default)
        volume.ignore("raw", "accel", "send_data", "max_value", "wrap_mode")
        own_box = _box_in(path := volume.file())
        box = own_box if volume.flag("use_grid_bbox", volume.is_old) else np.eye(4)
        if volume.has("min") or volume.has("max"):
            box = affine(volume.vector("max") - volume.vector("min"), volume.vector("min"))
        is_nearest = volume.choice("filter_type", "trilinear", "nearest") == "nearest"
        return Grid(path, volume.transform() @ box, own_box, is_nearest)

    def _mean_cosine(self, phase: Plugin) -> float:
        phase.ignore()
        if phase.type == "isotropic":
            return 0.0
        if phase.type == "hg":
            return phase.number("g", 0.8, -1, 1)
        self._draft.approximate(f"{phase.label} as Henyey-Greenstein")
        cosines, weights = np.array([self._mean_cosine(part) for part in phase.children("phase")]), np.zeros(0)
        if phase.type == "tabphase":
            cosines = np.linspace(-1, 1, len(weights := phase.numbers("values")))
            weights[:1], weights[-1:] = weights[:1] / 2, weights[-1:] / 2
        elif phase.type == "mixturephase":
            weights = phase.numbers("weights")
        elif phase.type == "blendphase":
            share = 0.5 if isinstance(weight := self._field(phase, "weight", 0.5), Grid) else weight.mean()
            weights = np.array([1 - share, share])
        phase.ignore_rest()
        if len(weights) != len(cosines):
            raise phase.element.error(f"{phase.label} needs one weight for each <phase> inside it")
        return float(cosines @ weights / weights.sum()) if weights.sum() > 0 else 0.0

    def _old_filling(self, plugin: Plugin) -> tuple[Keys, float]:
        """And its index of refraction. Version 0.6 starts from a measured material, and makes it isotropic."""
        name = plugin.text("material", "skin1").strip().lower()
        if not (measured := coefficients_named(OTHER_NAMES.get(name, name))):
            raise plugin.error("material", f"is {quote(name)}, and should be one of {listing(COEFFICIENTS)}")
        scattering, absorption = MEASURED_SCALE * np.array(measured)
        color = functools.partial(self._painter.color, plugin)
        if plugin.has("sigma_t") or plugin.has("albedo"):
            extinction = color("sigma_t", scattering + absorption)
            scattering = extinction * color("albedo", scattering / (scattering + absorption)).clip(0, 1)
            absorption = extinction - scattering
        scattering, absorption = color("sigma_s", scattering), color("sigma_a", absorption)
        if plugin.has("g"):
            scattering = scattering * (1 - plugin.number("g", 0.0, -1, 1))
        extinction = scattering + absorption
        keys = {"density": compact(extinction * plugin.number("scale", 1.0, low=0))}
        keys["albedo"] = compact(scattering / np.where(extinction > 0, extinction, 1))
        return keys, 1.5 if name == "marble" else 1.3


def _box_in(path: Path) -> np.ndarray:
    """As our reader of `.vol` takes it, which also reports a damaged header."""
    header = read_bytes(path, limit=48)
    low, high = np.reshape(struct.unpack("<6f", header[24:]), (2, 3)) if len(header) == 48 else np.zeros((2, 3))
    return affine(high - low, low) if np.isfinite([low, high]).all() and (high > low).all() else CENTRED_CUBE
