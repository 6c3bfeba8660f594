"""Where a reconstruction starts: the object's bounding sphere, and the first cloud in it."""

from dataclasses import replace

import numpy as np

from renderer.core.cloud import Cloud, Space, check_spread
from renderer.core.errors import InputError
from renderer.core.problems import reading
from renderer.io.captures.contents import Capture
from renderer.io.captures.photos import Photo
from renderer.points.solid import completed
from renderer.reconstruction.training_rays import RADIUS, Cameras
from renderer.scene.cloud_survey import survey_of
from renderer.scene.shapes import bounds_of

FEWEST_POINTS, MOST_POINTS = 50, 300_000
ROOM = 1.2
"""The ball's radius over that of the object's points."""
HULL_SIDE = 64


def starting_cloud(capture: Capture, photos: list[Photo]) -> tuple[Space, Cloud]:
    """The cloud is complete and lies in the space. Without one in the capture, it is the masks' visual hull."""
    centers = np.array([photo.view.center for photo in photos])
    if not np.ptp(centers, axis=0).any():
        raise InputError(f"{capture.name}: all its photographs for training were taken from one place")
    rough = Space(centers.mean(axis=0), float(np.ptp(centers, axis=0).max()))
    cameras = Cameras(photos, rough)
    if capture.cloud is None and not cameras.has_masks:
        raise InputError(f"{capture.name}: has no points and no masks to start from; give a cloud with --points")
    cloud = capture.cloud or rough.cloud_outside(_visual_hull(cameras, capture.name))
    if len(cloud.positions) < FEWEST_POINTS:
        raise InputError(
            f"{cloud.name}: has too few points, {len(cloud.positions)}; a reconstruction needs {FEWEST_POINTS}"
        )
    with reading(cloud.name):
        check_spread(cloud.positions)

    chosen = np.random.default_rng(0).permutation(len(cloud.positions))[:MOST_POINTS]
    # The object is what most photographs show. In a room no point is in most, and all that are seen count.
    shown, masked = _votes(cameras, rough.enter(cloud.positions[chosen]))
    wanted = (shown >= max(min(len(photos) / 2, np.quantile(shown, 0.5)), 1)) & (masked >= 0.7 * shown)
    if wanted.sum() < FEWEST_POINTS:
        raise InputError(
            f"{cloud.name}: too few of its points, {wanted.sum()}, are in the photographs; do they belong together?"
        )
    outline = survey_of(cloud.select(chosen[wanted])).outline
    center = bounds_of(outline).mean(axis=0)
    space = Space(center, ROOM / RADIUS * float(np.linalg.norm(outline - center, axis=1).max()))

    chosen = chosen[(np.linalg.norm(space.enter(cloud.positions[chosen]), axis=1) < RADIUS) & (masked >= 0.5 * shown)]
    first = completed(space.cloud_within(replace(cloud.select(chosen), dirichlet=None, levels=None)))
    assert first.normals is not None and first.areas is not None
    if capture.seen_from is not None:
        first.normals *= np.where(np.einsum("nx,nx->n", first.normals, capture.seen_from[chosen]) < 0, -1, 1)[:, None]
    elif np.linalg.norm(space.enter(centers), axis=1).min() > RADIUS:
        # Seen from outside, normals that face inwards would make all but the object solid.
        offsets = first.positions - np.average(first.positions, axis=0, weights=first.areas)
        outwards = first.areas @ np.einsum("nx,nx->n", first.normals, offsets)
        first.normals *= -1 if outwards < -0.3 * first.areas @ np.linalg.norm(offsets, axis=1) else 1
    return space, first.select(first.areas > 0)


def _votes(cameras: Cameras, points: np.ndarray) -> np.ndarray:
    """(2, N): how many photographs each point lies in, and how many of their masks."""
    votes = np.zeros((2, len(points)), int)
    for index, photo in enumerate(cameras.photos):
        uvs, is_within = cameras.project(index, points)
        columns, rows = (uvs[is_within] * photo.pixels.shape[1::-1]).astype(int).T
        votes[0] += is_within
        votes[1, is_within] += (
            photo.pixels[rows.clip(max=photo.pixels.shape[0] - 1), columns.clip(max=photo.pixels.shape[1] - 1), 3] > 127
        )
    return votes


def _visual_hull(cameras: Cameras, name: str) -> Cloud:
    """Points on the visual hull (Laurentini 1994): the surface of what lies within all masks, by space carving."""
    from scipy.ndimage import gaussian_filter
    from skimage.measure import marching_cubes

    axes = np.array([photo.view.rotation[:, 2] for photo in cameras.photos])
    across = np.eye(3) - axes[:, :, None] * axes[:, None]
    middle = np.linalg.lstsq(across.sum(axis=0), np.einsum("cxy,cy->x", across, cameras.centers), rcond=None)[0]
    reach = 0.7 * np.median(np.linalg.norm(cameras.centers - middle, axis=1))
    grid = np.argwhere(np.ones([HULL_SIDE] * 3, bool))
    for _ in range(2):  # the second grid fits what the first has found
        low, step = middle - reach, 2 * reach / (HULL_SIDE - 1)
        shown, masked = _votes(cameras, low + step * grid)
        is_inside = (shown >= len(axes) / 2) & (masked >= 0.97 * shown)
        if not is_inside.any():
            raise InputError(f"{name}: its masks have nothing in common; do they belong to these cameras?")
        bounds = bounds_of(low + step * grid[is_inside])
        middle, reach = bounds.mean(axis=0), 0.5 * np.ptp(bounds, axis=0).max() + 2 * step
    solid = gaussian_filter(np.pad(is_inside.reshape([HULL_SIDE] * 3), 2).astype(float), 0.7)
    vertices, _, normals, _ = marching_cubes(solid, 0.5 * solid.max())
    return Cloud(low + step * (vertices - 2), normals, name=name)
