"""The lights that a scene lists: its lamps, and one sky for all its environments, studios and daylights."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import notice
from renderer.core.model import Model
from renderer.io.images.pictures import radiance_of, read_radiance
from renderer.io.scenes.source import Source
from renderer.scene.description import Camera
from renderer.scene.description.lighting import EnvironmentLight, PointLight, SkyLight, StudioLight, SunLight
from renderer.scene.framing import camera_axes
from renderer.scene.studio import studio_map


@dataclass(frozen=True)
class Sky:
    color: np.ndarray
    pixels: np.ndarray | None
    """(H, W, 3) radiance, which the colour multiplies."""
    rotate: float


@dataclass
class OwnLights:
    lamps: list[PointLight | SunLight]
    sky: Sky | None


def own_lights(lights: list[Any], source: Source, camera: Camera, alone: dict[Path, Any]) -> OwnLights:
    """`alone` has what is in the file, if the scene is a bare one."""
    lamps: list[PointLight | SunLight] = []
    skies: list[Sky] = []
    for index, light in enumerate(lights):
        if isinstance(light, EnvironmentLight | StudioLight):
            with source.blaming(("lights", index, "file")):
                pixels = _sky_pixels(light, camera, source.held, alone)
                skies.append(_turned_sky(light, pixels))
        elif isinstance(light, SkyLight):
            _add_daylight(lamps, skies, light, source.name)
        elif isinstance(light, PointLight | SunLight):
            lamps.append(light)
    return OwnLights(lamps, _sum_of(skies))


def _sum_of(skies: list[Sky]) -> Sky | None:
    if len(skies) < 2:
        return skies[0] if skies else None
    from renderer.scene.sky.summing import summed

    return Sky(*summed(skies))


def _turned_sky(light: EnvironmentLight | StudioLight, pixels: np.ndarray | None) -> Sky:
    rotate = light.rotate
    if isinstance(light, EnvironmentLight) and light.matrix and pixels is not None:
        from renderer.scene.sky.turning import turned

        pixels, rotate = turned(pixels, rotate, light.matrix)
    return Sky(np.multiply(light.color, light.scale), pixels, rotate)


def _add_daylight(lamps: list[PointLight | SunLight], skies: list[Sky], light: SkyLight, name: str) -> None:
    from renderer.scene.sky import daylight

    if daylight.elevation_of(light) < 0:
        notice(f"{name}: the sun is below the horizon, so the sky is dark; `sun` points towards it")
    if light.sky_scale:
        skies.append(Sky(np.full(3, light.sky_scale), daylight.sky_map(light), 0.0))
    if sun := daylight.sun_of(light):
        lamps.append(sun)


def turned_studio(camera: Camera, alone: dict[Path, Any]) -> np.ndarray | None:
    """For a bare cloud or volume it stands upright for the camera, and is lit from its side."""
    if not (camera.up and camera.direction) or all(isinstance(found, Model) for found in alone.values()):
        return None
    right, up = camera_axes(np.array(camera.direction), camera.up)[0], unit(camera.up)
    return studio_map(np.array([right, up, np.cross(right, up)]))


def _sky_pixels(
    light: EnvironmentLight | StudioLight, camera: Camera, held: dict[Path, Any], alone: dict[Path, Any]
) -> np.ndarray | None:
    if isinstance(light, StudioLight):
        return studio_map() if (pixels := turned_studio(camera, alone)) is None else pixels
    if light.file in held:
        return radiance_of(held[light.file])
    return read_radiance(light.file) if light.file else None
