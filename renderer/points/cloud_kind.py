"""Point clouds as a kind of geometry: each gets the band that rays are traced through."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from kernels.shapes.dispatch import CLOUD
from kernels.world import Code
from renderer.core.model import Mesh
from renderer.device.backend import Device
from renderer.points.band_packing import BandPacker
from renderer.scene.shapes import CloudUse, Part
from renderer.world.kinds import Kind
from renderer.world.parts import Packing


class CloudKind(Kind):
    number = CLOUD
    code = Code.CLOUDS

    @classmethod
    def prepare(cls, device: Device, parts: list[Part]) -> list[Part]:
        from renderer.points.band import band_of

        shared = functools.cache(functools.partial(band_of, device))

        def with_band(part: Part) -> Part:
            use = part.shape
            assert isinstance(use, CloudUse)
            band = shared(use.cloud, use.smoothing, use.is_closed, use.resolution)
            return Part(replace(use, band=band), part.matrix @ band.matrix, part.material)

        return list(map(with_band, parts))

    @classmethod
    def tessellate(cls, device: Device, shape: CloudUse) -> tuple[Mesh, float]:
        from renderer.points.band import band_of
        from renderer.points.meshing import mesh_of

        band = band_of(device, shape.cloud, shape.smoothing, shape.is_closed, shape.resolution)
        return mesh_of(band), 0.3 * band.matrix[0, 0]

    def __init__(self, packing: Packing) -> None:
        super().__init__(packing)
        self._bands = BandPacker(packing.heap)

    def pack(self, shape: CloudUse, to_object: np.ndarray) -> dict[str, Any]:
        assert shape.band is not None
        return {"root": self._bands.record(shape.band, shape.colors, to_object)}
