"""The cameras and lights that models bring along, in the terms of a scene."""

from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.errors import InputError
from renderer.core.model import Lamp, Material, Mesh, View
from renderer.core.problems import listing, quote
from renderer.scene.description import Camera
from renderer.scene.description.lighting import PointLight, SpotLight, SunLight
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import Part, bounds_of, outline, transform
from renderer.scene.values import LARGEST

USUAL_IRRADIANCE, TOLERATED_STOPS = 3.0, 2.0
LEAST_IRRADIANCE = 0.2
"""Below this, at the picture's exposure, a matte surface counts as dark."""
SURVEYED_PARTS, SURVEYED_FACES = 128, 128


def lights_of(item: SceneObject) -> list[PointLight | SunLight]:
    """Scaling a model does not change how its own lights light it."""
    scales = abs(np.linalg.det(item.places)) ** (1 / 3)
    return [
        light_of(lamp, place @ lamp.matrix, scale)
        for number, (place, scale) in enumerate(zip(item.places, scales, strict=True))
        for lamp in item.lamps
        if not (number and lamp.is_distant)  # a forest has one sun
    ]


def light_of(lamp: Lamp, matrix: np.ndarray, scale: float) -> PointLight | SunLight:
    direction: Any = unit(-matrix[:3, 2]).tolist() if matrix[:3, 2].any() else [0, 0, -1]
    if lamp.is_distant:
        return SunLight(type="sun", direction=direction, irradiance=lamp.strength.clip(max=LARGEST).tolist())
    keys: dict[str, Any] = {"position": matrix[:3, 3].clip(-LARGEST, LARGEST)}
    keys |= {
        "intensity": (lamp.strength * scale**2).clip(max=LARGEST),
        "range": lamp.reach and min(lamp.reach * scale, LARGEST),
    }
    if lamp.cone is None:
        return PointLight(type="point", **keys)
    return SpotLight(type="spot", direction=direction, inner_angle=2 * lamp.cone[0], angle=2 * lamp.cone[1], **keys)


def chosen_view(objects: list[SceneObject], wanted: int | str) -> tuple[View, np.ndarray]:
    """By its name, or its number among those of all the objects; and its matrix to the world. True is the first."""
    wanted = 0 if wanted is True else wanted
    views = [(view, item.places[0] @ view.matrix) for item in objects for view in item.views]
    for number, found in enumerate(views):
        if wanted == number or str(wanted).lower() in map(str.lower, found[0].names):
            return found
    names = listing(f"{number} {' '.join(map(quote, view.names))}".strip() for number, (view, _) in enumerate(views))
    raise InputError(
        f"no model has the camera {quote(wanted)}; {f'choose from {names}' if views else 'there are none'}"
    )


def scale_of(view: View, matrix: np.ndarray) -> float:
    """From the units of its model to those of the world, where it has this matrix."""
    return float(abs(np.linalg.det(matrix) / (np.linalg.det(view.matrix) or 1)) ** (1 / 3))


def camera_from(camera: Camera, view: View, matrix: np.ndarray, parts: list[Part]) -> Camera:
    """The keys that the scene gives itself take the place of the file's."""
    if np.linalg.matrix_rank(matrix[:3, 1:3]) < 2 or not abs(matrix).max() < LARGEST / 10:
        raise InputError("the model's camera has a scale of zero, or is too far away; set `camera.from_file` to false")
    position, (up, back) = matrix[:3, 3], map(unit, matrix[:3, 1:3].T)
    # It looks at about the depth of the middle, which is what the viewer turns around.
    offset = position - bounds_of(outline(parts)).mean(axis=0)
    depth = max(offset @ back, 0.1 * np.linalg.norm(offset)) or 1
    keys: dict[str, Any] = {"position": position, "look_at": position - depth * back, "up": up}
    if view.height:
        keys |= {"type": "orthographic", "height": view.height * scale_of(view, matrix)}
    else:
        keys["fov"] = view.fov
    keys |= {name: getattr(camera, name) for name in camera.model_fields_set - {"from_file", "pose", "convention"}}
    if keys.get("type") == "perspective":
        keys.pop("height", None)
    try:
        return Camera(**keys)
    except ValueError:
        raise InputError("the camera's own keys do not go with those of the model's camera") from None


def camera_at_pose(camera: Camera, parts: list[Part]) -> Camera:
    matrix = np.array(camera.pose) * ((1, -1, -1, 1) if camera.convention == "opencv" else 1)
    if np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise InputError("the camera's `pose` has a scale of zero")
    return camera_from(camera, View((), matrix, camera.fov, None, None), matrix, parts)


def exposure_for(lamps: list[PointLight | SunLight], parts: list[Part]) -> float:
    """In stops. Exporters disagree by a factor of 683 on what a light's number means."""
    points = outline(parts)
    points, total = np.vstack([points[:: len(points) // 200 + 1], bounds_of(points).mean(axis=0)]), 0.0
    for lamp in lamps:
        if isinstance(lamp, SunLight):
            total += max(lamp.irradiance)
        else:
            total += max(lamp.intensity) / (np.square(points - lamp.position).sum(axis=1) + 1e-30)
    stops = np.log2(USUAL_IRRADIANCE / (np.quantile(total, 0.8) + 1e-30))
    return float(np.round(stops).clip(-64, 20)) if abs(stops) > TOLERATED_STOPS else 0.0


def lit_share(lamps: list[PointLight | SunLight], parts: list[Part], eye: np.ndarray, stops: float) -> float:
    """Of the area that is seen from `eye`, roughly: shadows and cones are ignored.

    Lamps show little of metal and glass, which need surroundings to reflect. So only diffuse light counts.
    """
    lit = seen = 0.0
    for part in parts[:: len(parts) // SURVEYED_PARTS + 1]:
        mesh = part.shape
        if not isinstance(mesh, Mesh) or part.material.kind == "unlit":
            continue
        step = len(mesh.faces) // SURVEYED_FACES + 1
        corners = transform(part.matrix, mesh.positions[mesh.faces[::step]])
        centers, normals = corners.mean(axis=1), np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        areas = step * (normals * unit(eye - centers)).sum(axis=1)
        normals, irradiance = unit(normals) * np.sign(areas)[:, None], np.zeros(len(areas))
        for lamp in lamps:
            if isinstance(lamp, SunLight):
                irradiance += max(lamp.irradiance) * (-normals @ lamp.direction).clip(min=0)
            else:
                offsets = lamp.position - centers
                cosines = (normals * unit(offsets)).sum(axis=1).clip(min=0)
                irradiance += max(lamp.intensity) * cosines / (np.square(offsets).sum(axis=1) + 1e-30)
        lit += abs(areas)[irradiance * 2**stops * _diffuse_share(part.material) > LEAST_IRRADIANCE].sum()
        seen += abs(areas).sum()
    return lit / seen if seen else 1.0


def _diffuse_share(material: Material) -> float:
    metallic, texture = material.metallic, material.metallic_texture
    if texture and texture.pixels.dtype == np.uint8:
        metallic *= texture.pixels[::16, ::16, texture.channel].mean() / 255
    return 0.0 if material.kind in ("glass", "metal") else (1 - metallic) * (1 - material.transmission)
