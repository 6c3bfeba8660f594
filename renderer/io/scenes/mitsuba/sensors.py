"""The sensor with its film and sampler, and the integrator."""

import numpy as np

from renderer.core.arrays import unit
from renderer.core.problems import quote
from renderer.io.scenes.draft import Draft, Keys
from renderer.io.scenes.mitsuba.literals import affine
from renderer.io.scenes.mitsuba.plugins import Plugin

UNLIMITED_BOUNCES = 4096
"""Roulette ends paths long before."""
FULL_FRAME_DIAGONAL = float(np.hypot(36, 24))
PATH_TRACERS = ("path", "volpath", "volpathmis", "volpath_simple", "prb", "prb_basic", "prbvolpath", "direct")
BLIND_TO_MEDIA = ("path", "prb", "prb_basic", "direct")


def add_integrator(draft: Draft, integrator: Plugin | None, is_old: bool) -> Plugin | None:
    """Gives the innermost one: some only wrap another."""
    while integrator and (inner := integrator.children("integrator")):
        draft.leave_out(f"what {integrator.label} adds")
        integrator.ignore_rest()
        integrator = inner[0]
    if not integrator:
        draft.update("integrator", {"bounces": 1 if is_old else UNLIMITED_BOUNCES}, str(draft.path))
        return None
    if integrator.type not in PATH_TRACERS:
        draft.approximate(f"{integrator.label} as path tracing")
        integrator.ignore_rest()
    integrator.ignore("rr_depth", "strict_normals", "block_size", "samples_per_pass", "timeout")
    integrator.ignore("shading_samples", "emitter_samples", "bsdf_samples", "use_spectral_mis")
    depth = integrator.integer("max_depth", 2 if integrator.type == "direct" else -1, low=-1)
    # Mitsuba counts the segments of a path, and we the vertices between them.
    bounces = UNLIMITED_BOUNCES if depth < 0 else min(max(depth - 1, 0), UNLIMITED_BOUNCES)
    draft.update("integrator", {"bounces": bounces}, integrator.place)
    return integrator


def mirror_for(sensor: Plugin | None) -> np.ndarray:
    """The matrix for the whole world that undoes a mirrored sensor."""
    return affine((-1, 1, 1) if sensor and np.linalg.det(sensor.transform()) < 0 else 1)


def half_extents(plugin: Plugin, aspect: float) -> np.ndarray:
    """Half the width and height of a perspective picture at unit distance."""
    axis = plugin.choice("fov_axis", "x", "y", "diagonal", "smaller", "larger")
    if plugin.has("fov"):
        if not 0 < (fov := plugin.number("fov")) < 180:
            raise plugin.error("fov", "should be between 0 and 180")
        slope = np.tan(np.radians(fov / 2))
    else:
        axis, slope = "diagonal", FULL_FRAME_DIAGONAL / (2 * _focal_length(plugin))
    sides = np.array([aspect, 1])
    along = {"x": aspect, "y": 1.0, "diagonal": (aspect**2 + 1) ** 0.5}
    along |= {"smaller": min(aspect, 1.0), "larger": max(aspect, 1.0)}
    return sides * slope / along[axis]


def _focal_length(plugin: Plugin) -> float:
    if plugin.has("focal_length") and not isinstance(plugin.get("focal_length"), str):
        return plugin.positive("focal_length")
    text = plugin.text("focal_length", "50mm")
    try:
        if 0 < (length := float(text.strip().removesuffix("mm"))) < 1e9:
            return length
    except ValueError:
        pass
    raise plugin.error("focal_length", f"is {quote(text)}, and should be a length such as 50mm")


def add_sensor(draft: Draft, sensor: Plugin, world: np.ndarray) -> None:
    film, sampler = sensor.child("film"), sensor.child("sampler")
    image: Keys = _image_of(draft, film) if film else {"width": 768, "height": 576, "filter": "gaussian"}
    draft.update("image", image, (film or sensor).place)
    if sampler:
        draft.update("image", {"samples": sampler.integer("sample_count", 4, low=1)}, sampler.place)
        draft.update("image", {"seed": sampler.integer("seed", 0) % 2**32 or None}, sampler.place)
        sampler.ignore_rest()
    draft.update("camera", _camera_of(draft, sensor, world, image["width"] / image["height"]), sensor.place)


def _camera_of(draft: Draft, sensor: Plugin, world: np.ndarray, aspect: float) -> Keys:
    """A sensor looks along +Z, and its +X is on the left of the picture."""
    matrix = world @ sensor.transform()
    if np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise sensor.error("to_world", "has a scale of zero")
    sizes, axes = np.linalg.norm(matrix[:3, :3], axis=0), np.array([unit(axis) for axis in matrix[:3, :3].T]).T
    keys: Keys = {"pose": affine(axes * (-1, -1, 1), matrix[:3, 3]) + 0.0}
    if abs(sizes[0] / sizes[1] - 1) > 1e-2 or abs(axes.T @ axes - np.eye(3)).max() > 1e-2:
        draft.leave_out("the stretching of the sensor")
    near, far = sensor.number("near_clip", 0.01), sensor.number("far_clip", 1e4)
    draft.clipping = near * sizes[2], far * sizes[2]
    if sensor.number("principal_point_offset_x", 0.0) or sensor.number("principal_point_offset_y", 0.0):
        draft.leave_out("the offset of the principal point")
    sensor.ignore("shutter_open", "shutter_close", "focus_distance", "principal_point_offset_y")
    if sensor.type in ("orthographic", "telecentric"):
        return keys | {"type": "orthographic", "height": 2 * sizes[1] / aspect}
    if sensor.type not in ("perspective", "thinlens"):
        draft.approximate(f"{sensor.label} as perspective")
        sensor.ignore_rest()
    keys["fov"] = 2 * np.degrees(np.arctan(half_extents(sensor, aspect)[1] * sizes[1] / sizes[2]))
    if sensor.type == "thinlens":
        keys["aperture"] = sensor.number("aperture_radius", 0.0, low=0) * sizes[1]
        keys["focus_distance"] = sensor.positive("focus_distance", far) * sizes[2]
    return keys


def _image_of(draft: Draft, film: Plugin) -> Keys:
    keys: Keys = {"width": film.integer("width", 768, low=1), "height": film.integer("height", 576, low=1)}
    film.ignore("file_format", "component_format", "sample_border", "compensate", "high_quality_edges", "banner")
    film.ignore("attach_log", "filename", "pixel_format", "channel_names")
    if any(word in film.text("pixel_format", "rgb").lower() for word in ("luminance", "xyz", "spectrum")):
        draft.approximate("the film's `pixel_format` as RGB")
    crop = [film.integer(f"crop_{side}", keys[side]) - keys[side] for side in ("width", "height")]
    if any([*crop, film.integer("crop_offset_x", 0), film.integer("crop_offset_y", 0)]):
        draft.leave_out("the film's crop window")
    if film.number("gamma", -1.0) not in (-1, 2.2):
        draft.approximate("the film's `gamma` as sRGB")
    if film.type == "ldrfilm":
        keys |= {"tonemap": "clip", "exposure": film.number("exposure", 0.0) or None}
        film.ignore("key", "burn")
        if film.choice("tonemap_method", "gamma", "reinhard") == "reinhard":
            draft.approximate("Reinhard's tone mapping as `soft`")
            keys["tonemap"] = "soft"
    return keys | {"filter": _filter_of(draft, film.child("rfilter"))}


def _filter_of(draft: Draft, rfilter: Plugin | None) -> str:
    if not rfilter:
        return "gaussian"
    if rfilter.type not in ("box", "tent", "gaussian"):
        draft.approximate(f"{rfilter.label} as a tent")
        return "tent"
    name, usual = {"box": ("radius", 0.5), "tent": ("radius", 1.0), "gaussian": ("stddev", 0.5)}[rfilter.type]
    if abs(rfilter.number(name, usual) - usual) > 1e-3:
        draft.approximate("the filter's width as the usual one")
    return rfilter.type
