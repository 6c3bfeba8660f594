"""Packs a scene's lights into the heap, and decides how often each is sampled."""

import functools
from dataclasses import dataclass

import numpy as np

from kernels.lights import light as kinds
from kernels.lights.area import LightTriangle, MeshLight
from kernels.lights.environment import Environment
from kernels.lights.point import PointLight
from kernels.lights.sun import Sun
from kernels.shapes.point import ROUNDING
from kernels.world import INSTANCE
from renderer.formats.model import Mesh, Texture
from renderer.formats.texels import decoding_table
from renderer.scene import description
from renderer.scene.loading import Contents, Sky
from renderer.scene.shapes import CloudUse, FieldUse, transform
from renderer.tracing.heap import Heap, cumulative
from renderer.tracing.parts import PackedPart, PartPacker

EVEN_SHARE = 0.1
"""Of the samples, shared evenly among lights: a weak one can still be the brightest for what is next to it."""
SMALLEST_SUN = 0.05
"""In degrees. Float32 directions cannot resolve a smaller disc, so it counts as parallel light."""
SHARPEST_EDGE = 1e-5
"""Of a spot, as a difference of cosines."""
LEFT_TO_BSDF = 0.7
"""Of a map's mean. BSDF samples find even light well, so light samples go for the rest (Karlík et al. 2019)."""


@dataclass
class _Candidate:
    kind: int
    address: int
    strength: float
    """Power for a near light, irradiance for a distant one."""
    chance_field: np.ndarray | None = None
    """Where the light's record wants its chance, times `chance_scale`."""
    chance_scale: float = 1.0


def pack_lights(contents: Contents, parts: PartPacker, heap: Heap, header: np.ndarray) -> None:
    """Add the lights' records, and fill in the header's fields for them."""
    mean_of = functools.cache(_mean_brightness)
    near = [
        _pack_emitter(
            packed, _grey(packed.part.material.emission) * mean_of(packed.part.material.emission_texture), heap
        )
        for packed in parts.parts
        # A field or a cloud has no triangles to sample, so only BSDF samples find its glow.
        if any(packed.part.material.emission) and not isinstance(packed.part.shape, FieldUse | CloudUse)
    ]
    for lamp in contents.lamps:
        if isinstance(lamp, description.PointLight):
            near.append(_pack_point(lamp, parts.origin, heap))
    distant = _pack_suns([lamp for lamp in contents.lamps if isinstance(lamp, description.SunLight)], heap, header)
    if contents.sky:
        distant.append(_pack_sky(contents.sky, heap))
        header["environment"] = distant[-1].address

    # Power and irradiance do not compare, so near and distant lights get half of the samples each.
    families = [[light for light in family if light.strength > 0] for family in (near, distant)]
    lights = [light for family in families for light in family]
    if not lights:
        return
    strengths = [np.array([light.strength for light in family]) for family in families if family]
    table = cumulative(np.concatenate([(1 - EVEN_SHARE) * s / s.sum() + EVEN_SHARE / len(s) for s in strengths]))
    for light, chance in zip(lights, np.diff(table), strict=True):
        if light.chance_field is not None:
            light.chance_field[:] = chance * light.chance_scale
    header["lights"] = heap.add(np.array([(light.kind, light.address) for light in lights], kinds.Light.dtype))
    header["light_count"], header["light_cdf"] = len(lights), heap.add(table)


def _grey(color: tuple[float, float, float]) -> float:
    return sum(color) / 3


def _mean_brightness(texture: Texture | None) -> float:
    if texture is None:
        return 1.0
    rgb = texture.pixels[..., :3]
    if rgb.dtype != np.uint8:
        return float(rgb.mean(dtype=np.float64))
    return float(np.bincount(rgb.ravel(), minlength=256) @ decoding_table(texture.srgb) / rgb.size)


def _pack_emitter(packed: PackedPart, radiance: float, heap: Heap) -> _Candidate:
    mesh, record = packed.part.shape, packed.record
    if not isinstance(mesh, Mesh):
        power = radiance * 4 * (np.pi * float(record["radius"][0])) ** 2
        return _Candidate(kinds.SPHERE, packed.address, power, record["light_chance"])
    positions = transform(packed.matrix, mesh.positions)
    corner = positions[mesh.faces[:, 0]]
    edge1, edge2 = positions[mesh.faces[:, 1]] - corner, positions[mesh.faces[:, 2]] - corner
    normals = np.cross(edge1, edge2)
    areas = np.linalg.norm(normals, axis=1) / 2
    triangles = np.zeros(len(areas), LightTriangle.dtype)
    triangles["corner"], triangles["edge1"], triangles["edge2"] = corner, edge1, edge2
    triangles["normal"] = normals * (record["orientation"] / np.maximum(2 * areas, 1e-300))[:, None]
    triangles["vertices"] = mesh.faces + record["first_vertex"]
    span = np.abs(positions).max() + np.abs(record["translation"]).max()
    light = MeshLight.pack(
        part=packed.address,
        triangles=heap.add(triangles),
        count=len(areas),
        cdf=heap.add(cumulative(areas)),
        clearance=2 * ROUNDING * span if record["kind"] == INSTANCE else 0,
    )
    power = np.pi * radiance * areas.sum() * (1 + packed.part.material.emits_both_sides)
    return _Candidate(kinds.MESH, heap.add(light), power, record["light_chance"], 1 / (areas.sum() or 1))


def _pack_point(lamp: description.PointLight, origin: np.ndarray, heap: Heap) -> _Candidate:
    record, solid_angle = PointLight.pack(position=lamp.position - origin, intensity=lamp.intensity, floor=1), 4 * np.pi
    record["inverse_range_squared"] = max(lamp.range, 1e-6) ** -2 if lamp.range else 0
    if isinstance(lamp, description.SpotLight):
        inner, outer = np.cos(np.radians([lamp.inner_angle, lamp.angle]) / 2)
        slope, solid_angle = 1 / max(inner - outer, SHARPEST_EDGE), 2 * np.pi * (1 - (2 * inner + outer) / 3)
        record["axis"], record["floor"] = (
            slope * np.divide(lamp.direction, np.linalg.norm(lamp.direction)),
            -outer * slope,
        )
    return _Candidate(kinds.POINT, heap.add(record), solid_angle * _grey(lamp.intensity))


def _pack_suns(suns: list[description.SunLight], heap: Heap, header: np.ndarray) -> list[_Candidate]:
    """Those with a disc come first, side by side, as the header says."""
    candidates = []
    for sun in sorted(suns, key=lambda sun: -sun.angle):
        depth = 2 * np.sin(np.radians(sun.angle) / 4) ** 2 if sun.angle >= SMALLEST_SUN else 0
        toward = -np.array(sun.direction) / np.linalg.norm(sun.direction)
        record = Sun.pack(toward=toward, irradiance=sun.irradiance, depth=depth)
        candidates.append(_Candidate(kinds.SUN, heap.add(record), _grey(sun.irradiance), record["chance"]))
        header["suns"] = candidates[0].address
        header["sun_count"] += depth > 0
    return candidates


def _pack_sky(sky: Sky, heap: Heap) -> _Candidate:
    record = Environment.pack(color=sky.color, turn=sky.rotate / 360 % 1)
    candidate = _Candidate(kinds.ENVIRONMENT, heap.add(record), 0.0, record["chance"])
    if sky.pixels is None:
        return candidate
    height, width, _ = sky.pixels.shape
    bordered = np.pad(np.pad(sky.pixels, ((0, 0), (1, 1), (0, 0)), "wrap"), ((1, 1), (0, 0), (0, 0)), "edge")
    record["texels"], record["width"], record["height"] = heap.add_floats(bordered), width, height

    # Interpolation spreads a quarter of each texel's light over its neighbours, on each axis.
    brightness = bordered @ (sky.color / 3).astype(np.float32)
    brightness = 0.75 * brightness[1:-1] + 0.125 * (brightness[:-2] + brightness[2:])
    brightness = 0.75 * brightness[:, 1:-1] + 0.125 * (brightness[:, :-2] + brightness[:, 2:])
    row_shares = -np.diff(np.cos(np.linspace(0, np.pi, height + 1))) / 2
    mean = float(brightness.mean(axis=1, dtype=np.float64) @ row_shares)
    weights = np.maximum(brightness - LEFT_TO_BSDF * mean, 0.1 * brightness)
    row_weights = weights.mean(axis=1, dtype=np.float64) * row_shares
    record["row_cdf"], record["column_cdfs"] = heap.add(cumulative(row_weights)), heap.add(cumulative(weights))
    candidate.strength = np.pi * row_weights.sum()
    return candidate
