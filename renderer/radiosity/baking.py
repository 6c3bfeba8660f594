"""Baking by adaptive subdivision: a mesh that is fine enough to hold a solution in its vertex colours.

Edges are halved until they are as short as the shading cells around them, and further where the colour in their
middle is not that of their ends, as at a shadow. Each side of a surface is a mesh of its own.
"""

from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import unit
from renderer.core.timing import Progress
from renderer.device.backend import Buffer
from renderer.device.pacing import launch_paced
from renderer.device.rows import Rows
from renderer.radiosity.basis import Basis
from renderer.radiosity.sampler import MOST_BOUNCES, Batch, Sampler, probes_from
from renderer.scene.shapes import piece_numbers, position_numbers

# isort: split
from kernels.radiosity.baking import VertexLight, average_light
from kernels.radiosity.sampling import Probe

CONTRAST, FINEST = 0.025, 1 / 6
"""An edge is halved where its middle is off by this much in the square root of its colour, down to this share of a
cell's width."""
MOST_ROUNDS, MOST_NEW_VERTICES = 16, 400_000
INSET = 0.04
"""How far into a face a vertex's light is sampled, as a share of a cell's width."""
RAYS, BATCH = 64, 2**18
CREASE = 0.75
"""A face whose normal has a smaller cosine than this with that of a vertex gets a vertex of its own."""


@dataclass
class Baked:
    """In the device's space."""

    positions: np.ndarray
    faces: np.ndarray
    colors: np.ndarray


def both_sides(positions: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One mesh's front and back, with vertices shared wherever there is no crease."""
    numbers = position_numbers(positions)[faces]
    normals = np.cross(*(positions[faces[:, 1:]] - positions[faces[:, :1]]).swapaxes(0, 1))
    has_area = normals.any(axis=1)
    faces, numbers, normals = faces[has_area], numbers[has_area], unit(normals[has_area])
    means = unit(np.column_stack([np.bincount(numbers.ravel(), np.repeat(column, 3)) for column in normals.T]))
    is_creased = np.bincount(numbers.ravel(), (np.einsum("fcx,fx->fc", means[numbers], normals) < CREASE).ravel()) > 0
    sides = (np.rint(3 * normals + 3.1) @ [49, 7, 1]).astype(np.int64) + 1
    _, firsts, split = np.unique(512 * numbers.astype(np.int64) + is_creased[numbers] * sides[:, None], True, True)
    positions, faces = positions[faces.ravel()[firsts]], split.reshape(-1, 3)
    return np.vstack([positions, positions]), np.vstack([faces, faces[:, ::-1] + len(positions)])


def bisected(faces: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
    """Split faces at the vertices in (F, 3) `midpoints`, of the edge after each corner; -1 leaves an edge whole."""
    done = []
    while len(faces):
        is_whole = (midpoints < 0).all(axis=1)
        done.append(faces[is_whole])
        faces, midpoints = faces[~is_whole], midpoints[~is_whole]
        turn = ((midpoints >= 0).argmax(axis=1)[:, None] + np.arange(3)) % 3
        (a, b, c), (m, after_b, after_c) = (np.take_along_axis(array, turn, 1).T for array in (faces, midpoints))
        none = np.full(len(a), -1)
        faces = np.vstack([np.column_stack([a, m, c]), np.column_stack([m, b, c])])
        midpoints = np.vstack([np.column_stack([none, none, after_c]), np.column_stack([none, after_b, none])])
    return np.vstack(done)


class _Baker:
    def __init__(self, sampler: Sampler, basis: Basis, words: Buffer, gain: float) -> None:
        from scipy.spatial import KDTree

        self._sampler, self._words, self._gain = sampler, words, gain
        self._widths, self._scale = basis.widths, 3 * np.median(basis.widths)
        self._cells = KDTree(np.hstack([basis.centers, self._scale * basis.normals]))
        self._batch = Batch(sampler.device, BATCH)
        self._probes, self._lights = (Rows.zeros(sampler.device, BATCH // RAYS, r.dtype) for r in (Probe, VertexLight))

    def _light(self, probes: np.ndarray, bounces: int) -> np.ndarray:
        """A `VertexLight` for each probe."""
        device, batch, lights = self._sampler.device, self._batch, np.zeros(len(probes), VertexLight.dtype)
        for start in range(0, len(probes), BATCH // RAYS):
            some = probes[start : start + BATCH // RAYS]
            self._probes.write(some)
            batch.empty()
            self._sampler.take(batch, self._words, self._probes, RAYS, bounces=bounces)
            launch_paced(device, average_light, len(some), RAYS, batch.samples.words, self._lights.words)
            self._lights.count = len(some)
            lights[start : start + len(some)] = self._lights.download()
        return lights

    def widths(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return self._widths[self._cells.query(np.hstack([points, self._scale * normals]), workers=-1)[1]]

    def colors(self, points: np.ndarray, normals: np.ndarray, inwards: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Exact direct light and the network's indirect light, a little way into a face, clear of any wall.

        The fourth channel is the share of rays that the surface stops.
        """
        steps = np.minimum(0.3 * np.linalg.norm(inwards, axis=1), INSET * self.widths(points, normals))
        origins = points + steps[:, None] * unit(inwards) + offsets[:, None] * normals
        probes = probes_from(origins, -normals, 0, 4 * offsets)
        lights = self._light(probes, bounces=1)
        # Where no cell covers a vertex, its own rays gather the indirect light.
        bare = lights["is_uncovered"] > 0
        lights["shown"][bare] += self._light(probes[bare], MOST_BOUNCES)["gathered"]
        return np.column_stack([self._gain * lights["shown"], lights["hits"] / RAYS])


def bake(
    sampler: Sampler,
    basis: Basis,
    words: Buffer,
    meshes: list[tuple[np.ndarray, np.ndarray, float]],
    gain: float,
    progress: Progress,
) -> Baked:
    """Each mesh comes with how far it may lie from the surface that rays meet. Colours are multiplied by `gain`.
    Sides that no light reaches are left out, so that a room can be looked into."""
    baker, sides = _Baker(sampler, basis, words, gain), [both_sides(positions, faces) for positions, faces, _ in meshes]
    starts = np.cumsum([0, *(len(positions) for positions, _ in sides)])
    positions = np.vstack([side[0] for side in sides])
    faces = np.vstack([side[1] + at for side, at in zip(sides, starts, strict=False)])
    offsets = np.repeat([max(mesh[2], 2e-5 * sampler.size) for mesh in meshes], np.diff(starts))

    def frames(owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        corners = positions[faces[owners]]
        return unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])), corners.mean(axis=1)

    normals, centers = frames(np.unique(faces, return_index=True)[1] // 3)
    colors, settled = baker.colors(positions, normals, centers - positions, offsets), np.zeros(0, np.int64)
    limit = len(positions) + MOST_NEW_VERTICES
    for number in range(MOST_ROUNDS):
        progress(number, MOST_ROUNDS)
        ends = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=2).reshape(-1, 2), axis=1).astype(np.int64)
        keys, firsts, edge_of = np.unique(ends[:, 0] << 32 | ends[:, 1], True, True)
        edges = np.flatnonzero(~np.isin(keys, settled))
        pairs, (normals, centers) = ends[firsts[edges]], frames(firsts[edges] // 3)
        midpoints = positions[pairs].mean(axis=1)
        widths = baker.widths(midpoints, normals)
        lengths = np.linalg.norm(np.subtract(*positions[pairs].swapaxes(0, 1)), axis=1) / widths
        tried = np.flatnonzero(lengths > 2 * FINEST)
        found = baker.colors(midpoints[tried], normals[tried], (centers - midpoints)[tried], offsets[pairs[tried, 0]])
        errors = np.abs(np.sqrt(found.clip(0, 1)) - np.sqrt(colors[pairs[tried]].clip(0, 1).mean(axis=1))).max(axis=1)
        is_split = (lengths[tried] > 1) | (errors > CONTRAST)
        split = tried[is_split]
        if not len(split) or len(positions) + len(split) > limit:
            break
        new = np.full(len(keys), -1)
        new[edges[split]] = len(positions) + np.arange(len(split))
        positions, colors = np.vstack([positions, midpoints[split]]), np.vstack([colors, found[is_split]])
        offsets, settled = np.concatenate([offsets, offsets[pairs[split, 0]]]), keys[new < 0]
        faces = _longest_first(positions, faces, new[edge_of].reshape(-1, 3))
    return _lit_pieces(positions, faces[colors[faces, 3].mean(axis=1) >= min(0.5, colors[:, 3].mean())], colors[:, :3])


def _longest_first(positions: np.ndarray, faces: np.ndarray, midpoints: np.ndarray) -> np.ndarray:
    """Longest-edge bisection, which keeps faces from turning into slivers."""
    lengths = np.linalg.norm(positions[faces] - positions[np.roll(faces, -1, axis=1)], axis=2)
    turn = (lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
    return bisected(*(np.take_along_axis(array, turn, 1) for array in (faces, midpoints)))


def _lit_pieces(positions: np.ndarray, faces: np.ndarray, colors: np.ndarray) -> Baked:
    pieces = piece_numbers(faces, len(positions))
    brightness = np.bincount(pieces, colors.max(axis=1).clip(max=1)) / np.bincount(pieces)
    used, faces = np.unique(
        faces[(brightness >= min(1e-3, brightness.max()))[pieces[faces[:, 0]]]], return_inverse=True
    )
    return Baked(positions[used], faces.reshape(-1, 3), colors[used])
