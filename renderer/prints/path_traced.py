"""A print's ground-truth appearance by path tracing: what an orthographic camera sees of it in even white light."""

import numpy as np

from renderer.core.arrays import unit
from renderer.core.grid import Volume, box_matrix
from renderer.core.interruption import deferring_ctrl_c
from renderer.core.model import Material
from renderer.core.print_views import AXES, order_of
from renderer.core.timing import Progress
from renderer.device.backend import Device
from renderer.integrators.path import PathIntegrator
from renderer.integrators.tracer import Tracer
from renderer.scene.description import Camera, Image, IntegratorSettings
from renderer.scene.description.placed import VolumeObject
from renderer.scene.framing import Pose
from renderer.scene.loading import MEDIA_BOUNCES, Contents
from renderer.scene.media import make_medium
from renderer.scene.shapes import Part
from renderer.scene.sky.own_lights import Sky
from renderer.world.building import world_on

Patch = tuple[slice, slice]
"""Of a view's columns and rows."""


class GroundTruth:
    def __init__(self, device: Device, volume: Volume) -> None:
        self._voxel, self._shape = volume.voxel, np.array(volume.values.shape[:3])
        size = self._voxel * self._shape
        medium = make_medium(VolumeObject(type="volume"), volume, None)
        part = Part(medium, box_matrix(-size / 2, size / 2), Material())
        self._world = world_on(device, Contents([part], sky=Sky(np.ones(3), None, 0)))

    def appearance(
        self, view: str, samples: int, seed: int = 0, patch: Patch | None = None, progress: Progress | None = None
    ) -> np.ndarray:
        """(X, Z, 3) of the turned grid. After Ctrl-C, with the samples so far.

        A sample serves one channel, so their number is rounded up to a multiple of three.
        """
        order = order_of(view)
        right, back, down = np.eye(3)[order] * (np.sign(AXES[view]) * self._voxel[order])[:, None]
        width, depth, height = self._shape[order]
        x, z = patch or (slice(0, width), slice(0, height))
        eye = (x.start + x.stop - width) / 2 * right + (z.start + z.stop - height) / 2 * down + depth * back
        image = Image(width=x.stop - x.start, height=z.stop - z.start, seed=seed)
        # The camera's own pixels are square, so its axes carry the voxel's sides.
        pose = Pose(eye, eye - back, right, -down, unit(-back), image.height, 1.0)
        camera, samples = Camera(type="orthographic"), -(-samples // 3) * 3
        tracer = Tracer(PathIntegrator(self._world, IntegratorSettings(bounces=MEDIA_BOUNCES)), (camera, pose), image)
        with deferring_ctrl_c() as stop:
            while (left := samples - tracer.film.samples) and not (stop.is_set() and left % 3 == 0):
                most = left % 3 if stop.is_set() else left
                tracer.add_pass(most, 1.0, lambda done: progress(done, samples) if progress else None)
        self.was_interrupted = stop.is_set()
        return tracer.film.means()["color"].transpose(1, 0, 2)
