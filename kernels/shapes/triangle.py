"""The surface of a mesh. Hits on its triangles are found by the BVH."""

import taichi as ti

from kernels.bvh.layout import PART_ROW, VERTEX_ROW
from kernels.processor import prefetch
from kernels.records import load_floats
from kernels.shapes.surface_point import ROUNDING, SurfacePoint
from kernels.types import Ref, ivec3, vec2, vec3, vec4
from kernels.vectors import larger, largest, smaller, unit
from kernels.world import NOTHING, Code, Part, World

ROUND = 0.5
"""Vertex normals with a smaller cosine between them were averaged over a hard edge, and describe no curve."""


@ti.func
def three_rows(world: World, slot: int, row: int) -> ivec3:
    return ivec3([world.blocks[(slot >> 2) + row + k][slot & 3] for k in ti.static(range(3))])


@ti.func
def corner_in(world: World, slot: int, corner: Ref) -> vec3:
    return ti.bit_cast(three_rows(world, slot, 3 * corner), ti.f32)


@ti.func
def vertices_in(world: World, slot: int) -> ivec3:
    return three_rows(world, slot, VERTEX_ROW)


@ti.func
def part_of(world: World, slot: int, instance: int) -> int:
    return ti.select(instance == NOTHING, world.blocks[(slot >> 2) + PART_ROW][slot & 3], instance)


@ti.func
def corner_values(world: World, part: Part, array: int, vertices: ivec3, size: Ref) -> Ref:
    """The three corners' entries in one of the part's vertex arrays."""
    start = array - part.first_vertex * size
    return [load_floats(world.heap, start + vertices[k] * size, (size,)) for k in ti.static(range(3))]


@ti.func
def prefetch_corners(world: World, slot: int, instance: int) -> None:
    """Their normals and texture coordinates, which `point_at` will want if this hit stays the closest."""
    part = Part(world.heap, part_of(world, slot, instance))
    vertices = vertices_in(world, slot) - part.first_vertex
    for k in ti.static(range(3)):
        prefetch(world.heap, part.normals + 3 * vertices[k])
        if ti.static(world.extras):
            prefetch(world.heap, part.uvs + 2 * vertices[k])


@ti.func
def interpolate(values: Ref, barycentrics: vec2) -> Ref:
    return values[0] + barycentrics.x * (values[1] - values[0]) + barycentrics.y * (values[2] - values[0])


@ti.func
def uv_at(world: World, part: Part, texture: Ref, vertices: ivec3, barycentrics: vec2) -> vec2:
    """In the set of texture coordinates that `texture` uses, which the part must have."""
    array = part.uvs
    if ti.static(Code.SECOND_UVS in world.code):
        array = ti.select(texture.uv_set, part.second_uvs, array)
    return interpolate(corner_values(world, part, array, vertices, 2), barycentrics)


@ti.func
def plane_normal(first: vec3, second: vec3, third: vec3) -> vec3:
    """Towards the front, of any length. It always uses the shortest edge: a needle's long ones nearly cancel."""
    edge1, edge2 = second - first, third - first
    return ti.select(edge1.norm_sqr() < edge2.norm_sqr(), edge1, edge2).cross(third - second)


@ti.func
def plane_distance(world: World, slot: int, origin: vec3, direction: vec3) -> float:
    """Slower than the hit test's own distance, but precise on needles too. Zero if the ray lies in the plane."""
    first = corner_in(world, slot, 0)
    normal = plane_normal(first, corner_in(world, slot, 1), corner_in(world, slot, 2))
    slope = normal.dot(direction)
    return ti.select(slope != 0.0, normal.dot(first - origin) / slope, 0.0)


@ti.func
def clearance(position: vec3, normal: vec3, edge1: vec3, edge2: vec3) -> float:
    """Errors come from the point's own coordinates, and from the far corners, which the hit test starts from."""
    return ROUNDING * (ti.abs(normal).dot(ti.abs(position)) + largest(ti.abs(edge1) + ti.abs(edge2)))


@ti.func
def point_at(world: World, slot: int, instance: int, barycentrics: vec2) -> SurfacePoint:
    part = Part(world.heap, part_of(world, slot, instance))
    first, second, third = corner_in(world, slot, 0), corner_in(world, slot, 1), corner_in(world, slot, 2)
    edge1, edge2 = second - first, third - first
    point = SurfacePoint(
        position=first + barycentrics.x * edge1 + barycentrics.y * edge2, color=vec4(1.0), part=part.address
    )
    # Scaling first keeps the square of the area from leaving the range of float32.
    cross = plane_normal(first, second, third)
    point.normal = unit(cross * (1.0 / (largest(ti.abs(cross)) + 1e-36)))
    point.clearance = clearance(point.position, point.normal, edge1, edge2)
    if instance != NOTHING:
        to_world, normal = part.to_world, point.normal @ part.to_object
        stretch = 1.0 / normal.norm()
        moved = ti.abs(to_world) @ ti.abs(point.position) + ti.abs(part.translation)
        point.position = to_world @ point.position + part.translation
        point.normal = normal * stretch
        point.clearance = point.clearance * stretch + ROUNDING * ti.abs(point.normal).dot(moved)
        edge1, edge2 = to_world @ edge1, to_world @ edge2

    point.shading_normal = point.normal
    if part.normals != NOTHING:
        normals, to_object = corner_values(world, part, part.normals, vertices_in(world, slot), 3), part.to_object
        blend = interpolate(normals, barycentrics)
        scale = 1.0 / ((blend @ to_object).norm() + 1e-30)
        smooth = blend @ to_object * scale
        agreement = smooth.dot(point.normal)
        if ti.abs(agreement) > 1e-3:
            point.shading_normal = ti.select(agreement > 0.0, smooth, -smooth)
            # The mean height of the planes through the corners, over the point.
            bulge = barycentrics.x * ((normals[1] - blend) @ to_object).dot(edge1)
            bulge += barycentrics.y * ((normals[2] - blend) @ to_object).dot(edge2)
            is_round = smaller(normals[0].dot(normals[1]), normals[0].dot(normals[2])) > ROUND
            most = ti.select(is_round, part.most_bulge, 0.0)
            point.bulge = larger(smaller(bulge * ti.select(agreement > 0.0, scale, -scale), most), -most)
    if world.extras and part.uvs != NOTHING:
        uvs = corner_values(world, part, part.uvs, vertices_in(world, slot), 2)
        step1, step2 = uvs[1] - uvs[0], uvs[2] - uvs[0]
        handedness = ti.select(step1.cross(step2) < 0.0, -1.0, 1.0)
        if ti.static(Code.BUMP in world.code):
            handedness /= ti.max(ti.abs(step1.cross(step2)), 1e-18)
        if ti.static(Code.SECOND_UVS in world.code):  # noqa: SIM102
            if part.second_uvs != NOTHING:
                second_uvs = corner_values(world, part, part.second_uvs, vertices_in(world, slot), 2)
                point.second_uv = interpolate(second_uvs, barycentrics)
        point.uv = interpolate(uvs, barycentrics)
        point.dpdu = (step2.y * edge1 - step1.y * edge2) * handedness
        point.dpdv = (step1.x * edge2 - step2.x * edge1) * handedness
    if ti.static(Code.ANISOTROPY in world.code):  # noqa: SIM102
        if part.tangents != NOTHING:
            pair = interpolate(corner_values(world, part, part.tangents, vertices_in(world, slot), 6), barycentrics)
            point.dpdu, point.dpdv = part.to_world @ pair[:3], part.to_world @ pair[3:]
    if part.colors != NOTHING:
        point.color = interpolate(corner_values(world, part, part.colors, vertices_in(world, slot), 4), barycentrics)
    return point
