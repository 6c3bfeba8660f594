"""Axis-aligned bounding boxes (AABBs) as (low, -high), so that the union of two is their minimum."""

from typing import Any

import taichi as ti

from kernels.types import FAR, IVec4s, Vec3s, vec3

Box: Any = ti.types.vector(6, ti.f32)
Boxes: Any = ti.types.ndarray(Box, 1)


@ti.func
def make_box(low: vec3, high: vec3) -> Box:
    return Box(low, -high)


@ti.func
def empty_box() -> Box:
    return Box(FAR)


@ti.func
def half_area(box: Box) -> float:
    """Half the surface area, which is in proportion to the probability that a random ray hits the box."""
    x, y, z = -box[3] - box[0], -box[4] - box[1], -box[5] - box[2]
    return x * y + y * z + z * x


@ti.kernel
def bound_triangles(count: int, positions: Vec3s, faces: IVec4s, boxes: Boxes):
    ti.loop_config(block_dim=256)
    for i in range(count):
        face = faces[i]
        a, b, c = positions[face[0]], positions[face[1]], positions[face[2]]
        boxes[i] = make_box(ti.min(a, b, c), ti.max(a, b, c))
