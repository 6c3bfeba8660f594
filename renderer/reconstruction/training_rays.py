"""The photographs as training sees them: rays and colours in the space where the object fills a ball."""

from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import unit
from renderer.core.cloud import Space
from renderer.io.captures.photos import Photo, shrunk

RADIUS = 0.5
"""Of that bounding sphere, about the origin."""
TILES = 40
"""Along each side of a photograph. Training draws most of its pixels from the tiles at the object."""
ANYWHERE = 0.04
"""Without masks, the share of a batch that comes from any tile, to train the background."""


@dataclass
class Rays:
    origins: np.ndarray
    directions: np.ndarray
    lights: np.ndarray
    """(R, L, 6): positions and intensities."""


class Cameras:
    def __init__(self, photos: list[Photo], space: Space) -> None:
        self.photos = photos
        self.centers = space.enter(np.array([photo.view.center for photo in photos]))
        self._to_world = np.array(
            [photo.view.rotation @ np.linalg.inv(photo.intrinsics) for photo in photos], np.float32
        )
        self.has_masks = any(photo.pixels[..., 3].min() < 128 for photo in photos)
        self.lights = np.zeros((len(photos), max(len(photo.view.lights) for photo in photos), 6), np.float32)
        for own, photo in zip(self.lights, photos, strict=True):
            given = photo.view.lights
            own[: len(given)] = np.hstack([space.enter(given[:, :3]), given[:, 3:] / space.size**2])
        focals = [photo.intrinsics[0, 0] * photo.pixels.shape[1] for photo in photos]
        self.footprint = float(np.median(np.maximum(np.linalg.norm(self.centers, axis=1), RADIUS) / focals))
        """The side of a pixel at the object."""
        self._downscale, self._tiles = 0, np.zeros(0, int)

    def project(self, index: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N, 2) image coordinates from 0 to 1 in a photograph, and whether each point is within its frustum."""
        homogeneous = (points - self.centers[index]) @ np.linalg.inv(self._to_world[index]).T
        uvs = homogeneous[:, :2] / np.maximum(homogeneous[:, 2:], 1e-9)
        return uvs, (homogeneous[:, 2] > 0) & ((uvs >= 0) & (uvs < 1)).all(axis=1)

    def rays(self, indices: np.ndarray, uvs: np.ndarray) -> Rays:
        to_world = self._to_world[indices]
        directions = np.einsum("rxk,rk->rx", to_world[..., :2], uvs.astype(np.float32)) + to_world[..., 2]
        return Rays(self.centers[indices], unit(directions), self.lights[indices])

    def focus_on(self, points: np.ndarray, detail: float) -> None:
        """From now on draw pixels near these points, from photographs downscaled to resolve about this length."""
        from scipy.ndimage import maximum_filter

        tiles = np.zeros((len(self.photos), TILES, TILES), bool)
        for index, own in enumerate(tiles):
            uvs, is_within = self.project(index, points)
            own[tuple((uvs[is_within] * TILES).astype(int).clip(max=TILES - 1).T)] = True
            if self.has_masks:
                mask = self.photos[index].pixels[..., 3]
                own |= mask[np.ix_(*((np.arange(TILES) * 2 + 1) * side // (2 * TILES) for side in mask.shape))].T > 127
        self._tiles = np.flatnonzero(maximum_filter(tiles, (1, 3, 3)))
        if (downscale := 2 ** max(int(np.log2(detail / self.footprint)), 0)) != self._downscale:
            pictures = [shrunk(photo.pixels, downscale) for photo in self.photos]
            self._downscale, self._sizes = downscale, np.array([picture.shape[1::-1] for picture in pictures])
            self._starts = np.cumsum([0, *self._sizes.prod(axis=1)])
            self._pixels = np.concatenate([picture.reshape(-1, 4) for picture in pictures])

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Rays, np.ndarray]:
        """Rays through the centres of random pixels, and their (R, 4) sRGB colours and masks."""
        tiles, anywhere = rng.choice(self._tiles, count), 0 if self.has_masks else int(ANYWHERE * count)
        tiles[:anywhere] = rng.integers(len(self.photos) * TILES**2, size=anywhere)
        # In order, neighbouring rays find the same parts of the tree in the cache.
        indices, *corner = np.unravel_index(np.sort(tiles), (len(self.photos), TILES, TILES))
        sizes = self._sizes[indices]
        pixels = ((np.column_stack(corner) + rng.random((count, 2))) / TILES * sizes).astype(int).clip(max=sizes - 1)
        colors = self._pixels[self._starts[indices] + pixels[:, 1] * sizes[:, 0] + pixels[:, 0]]
        return self.rays(indices, (pixels + 0.5) / sizes), colors / np.float32(255)
