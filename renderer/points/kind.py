"""Gives the clouds of a scene the bands that rays are traced through."""

import functools
from dataclasses import replace
from weakref import WeakKeyDictionary

from renderer.core.timing import phase
from renderer.device.device import Device
from renderer.scene.loading import Contents
from renderer.scene.shapes import CloudUse, Part
from renderer.world.building import DeviceWorld, world_on

_with_bands: WeakKeyDictionary[Contents, Contents] = WeakKeyDictionary()


def solid_world(device: Device, contents: Contents) -> DeviceWorld:
    """As `world_on`, for contents that may have clouds."""
    if not any(isinstance(part.shape, CloudUse) for part in contents.parts):
        return world_on(device, contents)
    if contents not in _with_bands:
        from renderer.points.band import band_of

        shared = functools.cache(functools.partial(band_of, device))

        def with_band(part: Part) -> Part:
            if not isinstance(use := part.shape, CloudUse):
                return part
            band = shared(use.cloud, use.smoothing, use.is_closed, use.resolution)
            return Part(replace(use, band=band), part.matrix @ band.matrix, part.material)

        with phase("build"):
            _with_bands[contents] = replace(contents, parts=[with_band(part) for part in contents.parts])
    return world_on(device, _with_bands[contents])
