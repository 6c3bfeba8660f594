"""What the bench measures with: a scene's own kinds of ray, and its meshes with fewer and with more triangles."""

import functools
from dataclasses import replace

import numpy as np

from renderer.core.arrays import span_in_box, unit
from renderer.core.model import Mesh
from renderer.ddf.ground_truth import random_directions
from renderer.ddf.source import meshes_of
from renderer.scene.description.lighting import PointLight
from renderer.scene.framing import pose_camera
from renderer.scene.loading import LoadedScene
from renderer.scene.shapes import Part, bounds_of, corners_of, outline, transform
from renderer.world import queries
from renderer.world.building import DeviceWorld

Rays = tuple[np.ndarray, ...]
OFF_SURFACE = 0.005
"""Of the objects' size. Both sides get the same rays, so these start clear of both surfaces."""
FEWEST_TRIANGLES = 1000
ATTEMPTS = 16


def _camera_rays(scene: LoadedScene, down: np.ndarray, across: np.ndarray) -> Rays:
    """Through these shares of the picture, without a lens."""
    camera, aspect = scene.description.camera, scene.description.image.width / scene.description.image.height
    pose, is_parallel = pose_camera(camera, scene.contents.parts, aspect), camera.type == "orthographic"
    sideways = pose.height * (np.outer((across - 0.5) * aspect, pose.right) - np.outer(down - 0.5, pose.up))
    return pose.position + sideways * is_parallel, unit(pose.forward + sideways * (not is_parallel))


def pixels_showing(scene: LoadedScene, whole: DeviceWorld, some: DeviceWorld) -> np.ndarray:
    """(H, W) bool: where the camera sees one of some of the scene's objects."""
    shape = scene.description.image.height, scene.description.image.width
    rays = _camera_rays(scene, *(np.indices(shape).reshape(2, -1) + 0.5) / np.array(shape)[:, None])
    first, own = (queries.intersect(world, *rays)[0] for world in (whole, some))
    return (own < 1.001 * first).reshape(shape)


def scene_rays(
    scene: LoadedScene, world: DeviceWorld, parts: list[Part], count: int, rng: np.random.Generator
) -> dict[str, Rays]:
    """Up to `count` camera, bounce and shadow rays that pass through the box of `parts`, in the order of pixels."""
    bounds, rows = bounds_of(outline(parts)), int(count**0.5) + 1
    size = min(np.ptp(transform(part.matrix, corners_of(part.shape)), axis=0).max() for part in parts)
    found: dict[str, list[Rays]] = {"camera": [], "bounce": [], "shadow": []}
    for _ in range(ATTEMPTS):
        shares = (np.indices((rows, rows)).reshape(2, -1) + rng.random((2, rows**2))) / rows
        origins, directions = _camera_rays(scene, *shares)
        distances, normals = queries.intersect(world, origins, directions)
        hit = np.isfinite(distances)
        normals = normals[hit] * -np.sign(np.einsum("nk,nk->n", normals[hit], directions[hit]))[:, None]
        points = origins[hit] + distances[hit, None] * directions[hit] + OFF_SURFACE * size * normals
        to_light, reaches = _towards_lights(scene, points, rng)
        lit = np.einsum("nk,nk->n", to_light, normals) > 0
        bounces = unit(normals + 0.999 * random_directions(rng, len(points)))
        drawn = [(origins, directions), (points, bounces), (points[lit], to_light[lit], reaches[lit])]
        for batches, rays in zip(found.values(), drawn, strict=True):
            batches.append(_through(bounds, rays))
        if all(sum(len(rays[0]) for rays in batches) >= count for batches in found.values()):
            break
    kinds = (np.float64 if world.origin.any() else np.float32, np.float32, np.float32)
    return {
        name: tuple(
            np.concatenate(arrays)[:count].astype(kind)
            for arrays, kind in zip(zip(*batches, strict=True), kinds, strict=False)
        )
        for name, batches in found.items()
    }


def _through(bounds: np.ndarray, rays: Rays) -> Rays:
    first, last = span_in_box(bounds, rays[0], rays[1])
    return tuple(array[first <= last] for array in rays)


def _towards_lights(scene: LoadedScene, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Directions and distances to a light picked evenly. An environment's are spread over the sphere."""
    contents, far = scene.contents, np.full(len(points), np.inf)
    glowing = [part for part in contents.parts if any(part.material.emission)]
    lights = [*contents.lamps, *glowing, *[None] * (contents.sky is not None)]
    choices, directions = rng.integers(len(lights), size=len(points)), random_directions(rng, len(points))
    for index, light in enumerate(lights):
        own = choices == index
        if isinstance(light, Part | PointLight):
            box = bounds_of(outline([light])) if isinstance(light, Part) else np.array([light.position] * 2)
            offsets = rng.uniform(box[0], box[1], (own.sum(), 3)) - points[own] + 1e-12
            directions[own], far[own] = unit(offsets), np.linalg.norm(offsets, axis=1)
        elif light is not None:
            directions[own] = -unit(np.array(light.direction))
    return directions, far


def triangles_of(parts: list[Part]) -> int:
    return sum(len(mesh.faces) for _, mesh in meshes_of(parts))


def triangle_counts(parts: list[Part], most: int) -> list[float]:
    """The meshes' own count times powers of four."""
    own = triangles_of(parts)
    return [own * 4.0**k for k in range(-3, 12) if k == 0 or FEWEST_TRIANGLES <= own * 4.0**k <= most]


def with_triangles(parts: list[Part], factor: float) -> list[Part]:
    """Subdivided in their own planes, or with vertices merged on a grid (Rossignac and Borrel 1993)."""
    import trimesh

    @functools.cache
    def changed(mesh: Mesh) -> Mesh:
        positions, faces = mesh.positions, mesh.faces
        while len(faces) * 2 < factor * len(mesh.faces):
            positions, faces = trimesh.remesh.subdivide(positions, faces)
        if factor < 1:
            side = (2 * trimesh.triangles.area(positions[faces]).sum() / (factor * len(faces)) * 1.3) ** 0.5 or 1
            _, kept, merged = np.unique(positions // side, axis=0, return_index=True, return_inverse=True)
            fewer = kept[merged.ravel()][faces]
            fewer = fewer[(fewer != np.roll(fewer, 1, axis=1)).all(axis=1)]
            faces = fewer if len(fewer) else faces
        return Mesh(positions.astype(mesh.positions.dtype), faces.astype(np.int32))

    return [replace(part, shape=changed(mesh)) for part, mesh in meshes_of(parts)]
