"""A guide on a device, and the step that improves it by a batch of training paths."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from renderer.core.arrays import unit
from renderer.device.backend import Buffer
from renderer.device.grouping import Sorter
from renderer.guiding.beam import Survey
from renderer.guiding.tree import Tree
from renderer.world.building import DeviceWorld

# isort: split
from kernels.guiding import layout
from kernels.guiding.layout import (
    BEAM,
    BEAM_CDF,
    BUNDLE,
    BUNDLES,
    CELLS,
    MOST_CELLS,
    ROOTS,
    SUNLIT,
    TREE,
    VISITS,
    Cell,
    Fit,
    Lobes,
    Plan,
    Visit,
)
from kernels.guiding.learning import close_paths, inherit, learn
from kernels.guiding.lobes import PEAK, SCALE_PER_VARIANCE
from kernels.integrators.photon_tracing import shoot_photons
from kernels.world import Code

LARGEST_BATCH = 2**16
"""Paths."""
MOST_VERTICES = 7000
"""A cell that has seen more is cut."""
FIRST_VARIANCE, FIRST_SHARE, FIRST_SURVIVAL = 0.04, 0.3, 0.8
"""Before anything is known."""
LEAST_SURVIVAL, LEAST_IN_TRAINING = 0.15, 0.25
MEAN_WORTH = 1.6
"""Of a whole path, in samples. In theory 1 is best, but a cell's estimates miss rare light."""
DARKEST = 0.3
"""Of a typical pixel's radiance."""
BLUR, BLURRED_PATHS = 0.1, 2**16
"""The least alpha after a path's first vertex, in training. After so many paths it falls with their root."""
SURVEYED_PATHS = 2**17
"""Those that show where photons should go."""


def _roots(present: np.ndarray, has_map: bool, brightness: float) -> np.ndarray:
    """Cells that know nothing yet. Their wide lobes point to the corners of a cube, and lean towards the normal."""
    normals = np.zeros((ROOTS, 1, 3))
    for first in (layout.MATTE_ROOTS, layout.GLOSSY_ROOTS):
        normals[first : first + 6, 0] = np.kron(np.eye(3), [[1], [-1]])
    directions = np.array(list(itertools.product((-1, 1), repeat=3))) + 1.5 * normals
    axes = unit(directions.reshape(-1, 3)).reshape(directions.shape)
    tangents = unit(np.cross(axes, (0, 0, 1)).reshape(-1, 3)).reshape(axes.shape)
    axes, tangents, bitangents = (np.swapaxes(each, 1, 2) for each in (axes, tangents, np.cross(axes, tangents)))
    lobes, fits = np.zeros(ROOTS, Lobes.dtype), np.zeros(ROOTS, Fit.dtype)
    scale = (SCALE_PER_VARIANCE * FIRST_VARIANCE) ** -0.5
    lobes["axes"], lobes["first"], lobes["second"] = axes, scale * tangents, scale * bitangents
    lobes["peaks"], lobes["cdf"] = PEAK * scale**2 / layout.LOBES, np.arange(1, layout.LOBES + 1) / layout.LOBES
    fits["tangents"], fits["bitangents"], fits["first_x"], fits["second_y"] = tangents, bitangents, scale, scale
    fits["covariances"][:, ::2] = FIRST_VARIANCE
    cells = np.zeros(ROOTS, Cell.dtype)
    cells["lobes"] = cells["sky_lobes"] = lobes.view(np.int32).reshape(ROOTS, -1)
    cells["fit"] = cells["sky_fit"] = fits.view(np.int32).reshape(ROOTS, -1)
    cells["chances"], cells["lamp_factors"] = present / max(present.sum(), 1), 1
    cells["share"], cells["sky_share"] = FIRST_SHARE, FIRST_SHARE if has_map else 1
    cells["unit"], cells["radius"] = brightness, 1e9
    return cells


def typical(radiances: np.ndarray) -> float:
    """A mean that a few lamps in view do not rule."""
    return float(np.mean(np.sqrt(np.abs(radiances))) ** 2)


class Guide:
    def __init__(self, world: DeviceWorld, brightness: float) -> None:
        """`brightness` is a rough guess at a pixel's radiance."""
        device, visits = world.device, LARGEST_BATCH * (VISITS + 1)
        self._device, self._lights, self._brightness = device, world.light_groups, brightness
        self._scene, self._bounds = world.arguments, world.bounds
        self._sunlight = None if Code.MEDIA in world.arguments[0] else world.light_groups.sunlight
        self._words = device.zeros(layout.END, np.int32, scattered=True)
        self._places = device.zeros(2 * MOST_CELLS, np.float32, 4)
        self._visits, self._keys = device.zeros(visits * Visit.size, np.int32), device.zeros(visits, np.int32)
        self._firsts, self._sorter = device.zeros(LARGEST_BATCH, np.float32, 2), Sorter(device, visits, MOST_CELLS)
        self.forget()
        self._learn(0, device.zeros(1, np.float32, 4))  # compiles
        if self._sunlight:
            device.compile(shoot_photons, 0, *self._scene, self._words)

    def forget(self) -> None:
        device, lights = self._device, self._lights
        present = np.array([lights.has_suns, lights.has_sky, lights.has_near, False], float)
        self._plan = Plan.pack(present=present, has_map=lights.has_map, darkest=self._brightness)
        self._tree = Tree()
        self._survey = self._sunlight and Survey(self._sunlight, self._bounds)
        self.has_photons, self._photon_seed = False, -1
        self.paths = 0
        """Those that it has learned from."""
        device.clear(self._places)
        device.write(self._words, self._tree.nodes.view(np.int32), TREE)
        device.write(self._words, _roots(present, lights.has_map, self._brightness).view(np.int32), CELLS)
        self._write_plan(is_training=False)

    @property
    def arguments(self) -> tuple[Buffer, Buffer, bool]:
        """The last of `kernels.integrators.guided.add_guided_samples`."""
        return self._words, self._visits, self._sunlight is not None

    def use_photons(self, seed: int) -> None:
        """From now on paths connect to those of this seed, which is not negative, if to any."""
        if self.has_photons and seed != self._photon_seed:
            self._device.launch(shoot_photons, BUNDLES * BUNDLE, seed, *self._scene, self._words)
            self._photon_seed = seed

    @property
    def bytes(self) -> int:
        buffers = self._words, self._places, self._visits, self._keys, self._firsts
        return sum(buffer.nbytes for buffer in buffers) + self._sorter.bytes

    @contextmanager
    def learning(self, pixels: int, colors: Buffer) -> Iterator[None]:
        """Within this, the kernel records its paths: one for each of at most LARGEST_BATCH pixels, into a film with
        these colours. At its end the guide learns from them."""
        self._write_plan(is_training=True)
        try:
            yield
            self._learn(pixels, colors)
            self.paths += pixels
        finally:  # the kernel would record a whole picture into the room for a batch
            self._write_plan(is_training=False)

    def _write_plan(self, is_training: bool) -> None:
        plan, least = self._plan, LEAST_IN_TRAINING if is_training else LEAST_SURVIVAL
        plan["is_training"], plan["least_survival"] = is_training, least if plan["effort"].any() else FIRST_SURVIVAL
        plan["least_alpha"] = is_training * BLUR * (BLURRED_PATHS / max(self.paths, BLURRED_PATHS)) ** 0.5
        self._device.write(self._words, plan.view(np.int32))

    def _learn(self, paths: int, colors: Buffer) -> None:
        device, cells = self._device, self._tree.cells
        device.launch(close_paths, paths, self._words, self._visits, colors, self._keys, self._firsts)
        firsts = device.download(self._firsts, max(paths, 1))[:paths]
        if self._survey and paths:
            self._look_for_sunlight(self._survey, firsts[:, 0])
        groups = self._sorter.sort(self._keys, paths * (VISITS + 1), cells)
        device.launch(learn, cells, groups.starts, groups.order, self._visits, self._words, self._places)
        self._find_effort(firsts)
        families = self._tree.split(device.download(self._places, 2 * cells), MOST_VERTICES).astype(np.int32)
        for children in (families[:, 1:], families[:, :1]):
            parents = np.repeat(families[:, 0], children.shape[1])
            given = (device.upload(np.ascontiguousarray(numbers).ravel()) for numbers in (parents, children))
            device.launch(inherit, children.size, *given, self._words, self._places)
        device.write(self._words, self._tree.nodes.view(np.int32), TREE)

    def _look_for_sunlight(self, survey: Survey, radiances: np.ndarray) -> None:
        device, shape = self._device, (len(radiances), VISITS + 1)
        visits = device.download(self._visits, math.prod(shape) * Visit.size).view(Visit.dtype).reshape(shape)
        keys = device.download(self._keys, visits.size).reshape(shape)
        survey.add(visits, keys >= 0, np.hypot(radiances, self._plan["darkest"], dtype=float))
        if self.paths + len(radiances) >= SURVEYED_PATHS:
            self._survey = None
            if found := survey.beam():
                for array, address in zip(found, (BEAM, BEAM_CDF), strict=True):
                    device.write(self._words, array.view(np.int32), address)
                self.has_photons, self._plan["present"][0, SUNLIT] = True, 1
                self.use_photons(0)
                photons = device.download(self._words, first=layout.PHOTONS).view(layout.Photon.dtype)
                found[0]["usual_sparkle"] = max(photons["sparkle"].mean(), 0.1)
                device.write(self._words, found[0].view(np.int32), BEAM)

    def _find_effort(self, firsts: np.ndarray) -> None:
        """Such that paths are worth MEAN_WORTH on the mean."""
        radiances, worths = firsts[(firsts > 0).all(axis=1)][::4].astype(float).T
        if len(worths):
            darkest = DARKEST * typical(radiances)
            worths /= np.hypot(radiances, darkest)
            worths = np.minimum(worths, 8 * np.median(worths))  # a few cells may have had a firefly
            self._plan["darkest"], self._plan["effort"] = darkest, MEAN_WORTH / worths.mean()
