"""Low-discrepancy samples, and the warps that importance sampling makes of them. `u` is uniform in [0, 1).

Samples are the first two Sobol dimensions, Owen-scrambled by hashing, with the order shuffled anew for every pair
of dimensions (Burley 2020). The five pairs that matter most come from one randomly shifted rank-1 lattice sequence
instead (Hickernell et al. 2000), so that they are stratified jointly. All depend on pixel, sample, dimension and seed
alone.
"""

import taichi as ti
from taichi.math import pi

from kernels.processor import has_simd, in_lanes
from kernels.records import load_floats
from kernels.taichi_patches.simd import Lanes, Vector, simd
from kernels.types import Ref, u32, uvec4, vec2, vec3, vec4
from kernels.vectors import bits, safe_sqrt

ALMOST_ONE = 1.0 - 2.0**-24
INDEX_BITS = 16
"""Each run of 2^16 samples is a sequence of its own."""
MIXERS, SCRAMBLERS, KEY_STEP = (0x21F0AAAD, 0x735A2D97), (0x3D20ADEA, 0x05526C56, 0x53A22864), 0x61C88647
PASCAL = ((1, 0x5555), (2, 0x3333), (4, 0x0F0F), (8, 0x00FF))
"""Shifts and masks that multiply 16 bits by Pascal's matrix."""
LATTICE = (
    ((0, 1313, 45619), (2, 5289, 27091)),  # the position in the pixel, and that on a light for the second bounce
    ((1, 1, 37915), (2, 23961, 17373), (3, 10639, 9707)),  # the first three directions
)
"""For the first two lanes of `draw`: a vertex, and the generators of its x and y. They were searched for pair by pair,
at all powers of two: up to 2^10 for integrands with edges, and beyond that by the P2 criterion."""


@ti.func
def mix_bits(value: Ref) -> Ref:
    """A hash of unsigned integers (Wellons 2018)."""
    x = (value ^ (value >> 16)) * u32(MIXERS[0])
    x = (x ^ (x >> 15)) * u32(MIXERS[1])
    return x ^ (x >> 15)


@ti.func
def to_unit(value: Ref) -> Ref:
    """The top 24 bits as a number in [0, 1)."""
    return ti.cast(ti.cast(value >> 8, ti.i32), ti.f32) * 2.0**-24


@ti.func
def reverse_halves(value: Ref) -> Ref:
    """Reverse the bits within each 16-bit half."""
    x = value
    for shift, mask in ti.static(((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF))):
        x = ((x >> shift) & u32(mask)) | ((x & u32(mask)) << shift)
    return x


@ti.func
def owen_scramble(value: Ref, key: Ref) -> Ref:
    """Owen scrambling of reversed bits: each bit is flipped by a hash of those below it (Vegdahl 2021)."""
    x = value ^ (value * u32(SCRAMBLERS[0]))
    x = (x + key) * ((key >> 16) | 1)
    x ^= x * u32(SCRAMBLERS[1])
    return x ^ (x * u32(SCRAMBLERS[2]))


@ti.dataclass
class Sampler:
    key: u32
    reversed_index: u32
    lattice_index: u32
    """The sample's scrambled index in the lattice, in the upper 16 bits."""
    zero: int
    """For `in_lanes`."""


@ti.func
def pixel_key(pixel: int, seed: int) -> u32:
    return mix_bits(mix_bits(u32(seed) + u32(0x510E527F)) ^ mix_bits(u32(pixel)))


@ti.func
def make_sampler(pixel: int, sample: int, seed: int) -> Sampler:
    run = mix_bits(u32(seed) + u32(0x3C6EF372)) + u32(sample >> INDEX_BITS)
    key = mix_bits(mix_bits(run) ^ mix_bits(u32(pixel)))
    reversed_index = reverse_halves(u32(sample & 0xFFFF))
    return Sampler(key, reversed_index, owen_scramble(reversed_index, key) << 16, (sample >> 31) & 1)


@ti.func
def sobol_points(sampler: Ref, vertex: int) -> Ref:
    keys = mix_bits(sampler.key + (u32(vertex * 4) + uvec4(0, 1, 2, 3)) * u32(KEY_STEP))
    index = reverse_halves(owen_scramble(uvec4(sampler.reversed_index), keys)) & 0xFFFF
    # With its bits reversed, the first dimension is the index itself and the second is Pascal's matrix times it.
    second = index
    for shift, mask in ti.static(PASCAL):
        second ^= (second >> shift) & u32(mask)
    x_keys = mix_bits(keys + 1)
    x, y = reverse_halves(owen_scramble(index, x_keys)), reverse_halves(owen_scramble(second, mix_bits(x_keys)))
    x, y = (x << 16) | (x >> 16), (y << 16) | (y >> 16)
    return in_lanes(to_unit(x), sampler.zero), in_lanes(to_unit(y), sampler.zero)


@ti.func
def draw_plainly(sampler: Ref, vertex: int) -> Ref:
    x, y = sobol_points(sampler, vertex)
    for lane, rows in ti.static(tuple(enumerate(LATTICE))):
        # This vertex's two generators, packed in one word without a branch; zero if the lane keeps its Sobol point.
        generators = u32(0)
        for own_vertex, along_x, along_y in ti.static(rows):
            generators |= u32(along_x << 16 | along_y) * ti.cast(vertex == own_vertex, u32)
        # fract(index * generator + shift) in 32-bit fixed point, with a Cranley-Patterson shift.
        shift = mix_bits(sampler.key ^ generators)
        x[lane] = ti.select(generators != 0, to_unit(sampler.lattice_index * (generators >> 16) + shift), x[lane])
        y[lane] = ti.select(generators != 0, to_unit(sampler.lattice_index * generators + mix_bits(shift)), y[lane])
    return x, y


def _mixed(value: Lanes) -> Lanes:
    x = (value ^ (value >> 16)) * MIXERS[0]
    x = (x ^ (x >> 15)) * MIXERS[1]
    return x ^ (x >> 15)


def _scrambled(value: Lanes, key: Lanes) -> Lanes:
    x = ((value ^ (value * SCRAMBLERS[0])) + key) * ((key >> 16) | 1)
    x ^= x * SCRAMBLERS[1]
    return x ^ (x * SCRAMBLERS[2])


@simd
def draw_at_once(key: Lanes, reversed_index: Lanes, lattice_index: Lanes, vertex: Lanes) -> Vector:
    """The numbers of `draw_plainly` in a quarter of the instructions. Four lanes hold the x, and four the y."""
    pair, is_y = key.alike([0, 1, 2, 3] * 2), key.alike(range(8)) >= 4
    generators = key.alike([0] * 8)
    for lane, rows in enumerate(LATTICE):
        for own_vertex, along_x, along_y in rows:
            own = key.alike([(along_x << 16 | along_y) * (k % 4 == lane) for k in range(8)])
            generators = vertex.equals(own_vertex).select(generators | own, generators)
    is_sobol, keys = generators.equals(0), _mixed((pair + vertex * 4) * KEY_STEP + key)
    index = _scrambled(reversed_index, keys).reversed_bits() >> 16
    for shift, mask in PASCAL:
        index ^= (index >> shift) & key.alike([0] * 4 + [mask] * 4)
    # One hash serves as a Sobol point's key, or as a lattice point's shift.
    hashed = _mixed(is_sobol.select(keys + 1, generators ^ key))
    hashed = is_y.select(_mixed(hashed), hashed)
    on_lattice = is_y.select(generators, generators >> 16) * lattice_index + hashed
    points = (is_sobol.select(_scrambled(index, hashed).reversed_bits(), on_lattice) >> 8).to_float() * 2.0**-24
    return tuple(points[lane] for lane in range(8))


@ti.func
def draw(sampler: Ref, vertex: int) -> Ref:
    """The four points of the unit square that belong to one vertex of a path: their x, and their y."""
    x, y = vec4(0.0), vec4(0.0)
    if ti.static(has_simd()):
        x0, x1, x2, x3, y0, y1, y2, y3 = draw_at_once(
            sampler.key, sampler.reversed_index, sampler.lattice_index, vertex
        )
        x, y = vec4(x0, x1, x2, x3), vec4(y0, y1, y2, y3)
    else:
        x, y = draw_plainly(sampler, vertex)
    return x, y


@ti.func
def circle(turns: float) -> vec2:
    """Cosine and sine of an angle in [0, 1] turns, by series for the half angle: libm is a function call away."""
    half = (turns - 0.5) * pi
    h = half * half
    sine = half * (1.0 + h * (-1 / 6 + h * (1 / 120 + h * (-1 / 5040 + h * (1 / 362880 - h / 39916800)))))
    cosine = 1.0 + h * (-1 / 2 + h * (1 / 24 + h * (-1 / 720 + h * (1 / 40320 + h * (-1 / 3628800 + h / 479001600)))))
    return vec2(2.0 * sine * sine - 1.0, -2.0 * sine * cosine)


@ti.func
def sample_disc(u: vec2) -> vec2:
    return ti.sqrt(u.x) * circle(u.y)


@ti.func
def sample_cosine(u: vec2) -> vec3:
    """Cosine-weighted hemisphere sampling about +z: the pdf is cosine / pi."""
    return vec3(sample_disc(u), ti.sqrt(1.0 - u.x))


@ti.func
def sample_cone(u: vec2, one_minus_cos: float) -> vec3:
    """A uniform direction about +z. Giving the half angle as 1 - cos keeps narrow cones precise."""
    one_minus_z = u.x * one_minus_cos
    return vec3(safe_sqrt(one_minus_z * (2.0 - one_minus_z)) * circle(u.y), 1.0 - one_minus_z)


@ti.func
def sample_triangle(u: vec2) -> vec2:
    """The barycentrics of a uniform point on a triangle."""
    root = ti.sqrt(u.x)
    return vec2(root * (1.0 - u.y), root * u.y)


@ti.func
def search_cdf(heap: Ref, cdf: int, count: int, u: float) -> int:
    """By binary search, the last of `count` ascending floats that is at most `u`. The first must be."""
    entry, span = 0, count
    while span > 1:
        half = span >> 1
        # entry += half if cdf[entry + half] <= u. LLVM would turn that comparison into a mispredicted branch.
        entry += half & ((heap[cdf + entry + half] - bits(u) - 1) >> 31)
        span -= half
    return entry


@ti.func
def cdf_entry(heap: Ref, address: int, u: float) -> Ref:
    """The probability of the entry that `u` has picked, and `u` remapped to [0, 1) for reuse."""
    low = load_floats(heap, address)
    probability = load_floats(heap, address + 1) - low
    return probability, ti.min((u - low) / probability, ALMOST_ONE)


@ti.func
def sample_discrete(heap: Ref, cdf: int, count: int, u: float) -> Ref:
    """Invert a CDF of `count + 1` floats from 0 to 1: the entry, its probability, and `u` remapped."""
    entry, probability, u_remapped = search_cdf(heap, cdf, count, u), 1.0, u
    if count > 1:
        probability, u_remapped = cdf_entry(heap, cdf + entry, u)
    return entry, probability, u_remapped


@ti.func
def power_heuristic(pdf: float, other_pdf: float) -> float:
    """The MIS weight of the strategy with `pdf`, which must be positive (Veach 1997)."""
    ratio = ti.min(other_pdf / pdf, 1e15)
    return 1.0 / (1.0 + ratio * ratio)
