"""From a position on the film to a ray: a thin lens or an orthographic view, and the pixel filter."""

import taichi as ti

from kernels.rays import FROM_CAMERA, MISS, Ray
from kernels.records import Float, Int, Record
from kernels.sampling import circle, sample_disc
from kernels.types import FAR, vec2
from kernels.vectors import unit

BOX, TENT, GAUSSIAN, MIDDLE = range(4)
"""The last takes only the middle of a pixel, to measure the noise of the light alone."""
GAUSSIAN_SIGMA = 0.5
"""In pixels."""


class Camera(Record):
    position = Float(3)
    right = Float(3)
    up = Float(3)
    forward = Float(3)
    pixel_size = Float()
    """At unit distance for a perspective view."""
    orthographic = Int()
    aperture = Float()
    focus_distance = Float()


@ti.func
def filter_offset(kind: int, u_filter: vec2) -> vec2:
    """Filter importance sampling: an offset from the pixel's centre, such that all samples weigh the same."""
    offset = ti.select(kind == MIDDLE, 0.0, u_filter - 0.5)
    if kind == TENT:
        offset = ti.select(offset < 0.0, -1.0, 1.0) * (1.0 - ti.sqrt(1.0 - 2.0 * ti.abs(offset)))
    elif kind == GAUSSIAN:
        # The Box-Muller transform.
        offset = GAUSSIAN_SIGMA * ti.sqrt(ti.abs(2.0 * ti.log(1.0 - u_filter.x))) * circle(u_filter.y)
    return offset


@ti.func
def camera_ray(camera: Camera, film_position: vec2, u_lens: vec2) -> Ray:
    """`film_position` is in pixels from the middle of the picture, rightwards and downwards."""
    sideways = camera.pixel_size * (film_position.x * camera.right - film_position.y * camera.up)
    origin, direction = camera.position, camera.forward
    if camera.orthographic:
        origin += sideways
    else:
        direction += sideways
    if camera.aperture > 0.0:
        lens = camera.aperture * sample_disc(u_lens)
        shift = lens.x * camera.right + lens.y * camera.up
        origin += shift
        direction -= shift / camera.focus_distance
    return Ray(origin, unit(direction), FAR, MISS, FROM_CAMERA)
