"""Cycles as a contestant: a room as Fieldtrace read it, in the terms that `in_blender.py` builds it from.

`bpy` pins its own numpy, so it runs in another Python, which FIELDTRACE_BPY names.
"""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from headline.contestants import PILOT_PATHS, SEEDS, Draw, Room

import renderer
from renderer.core.model import Material, Mesh, Texture
from renderer.scene.framing import pose_camera
from renderer.scene.loading import LoadedScene, unwrap

Z_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
INTERNAL_REFLECTANCE = 0.596
"""Of diffuse light under a coat of index 1.5. Cycles has no such reflections, so they go into a plastic's colour."""


class UnsupportedError(Exception):
    """The room holds something that is not converted."""


class Export:
    """Arrays go to files of their own in a folder, and are named by their paths."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder, 0

    def array(self, values: np.ndarray | None) -> str | None:
        if values is None:
            return None
        self._count += 1
        np.save(path := self._folder / f"{self._count}.npy", values)
        return str(path)

    def texture(self, texture: Texture, values: np.ndarray) -> dict[str, Any]:
        """Linear values up to 1 become 8-bit sRGB, as Blender would hold the room's own files."""
        encoded = np.where(values <= 0.0031308, 12.92 * values, 1.055 * values ** (1 / 2.4) - 0.055)
        return {
            "pixels": self.array(encoded.astype(np.float32)),
            "nearest": texture.nearest,
            "scale": [*np.diag(texture.transform).tolist(), 1],
            "offset": [*texture.transform[:, 2].tolist(), 0],
        }

    def material(self, source: Material) -> dict[str, Any]:
        plain, texture, mask = source.simplified(), source.color_texture, source.alpha_texture
        color = np.multiply(plain.color, linear(texture) if texture else 1)
        if source.kind == "plastic":
            color *= (1 - INTERNAL_REFLECTANCE) / (1 - INTERNAL_REFLECTANCE * (color if source.nonlinear else 1))
        keys = ("kind", "roughness", "metallic", "ior", "distribution", "emission")
        return {key: getattr(plain, key) for key in keys} | {
            "color": self.texture(texture, color) if texture else color.tolist(),
            "alpha": mask and self.texture(mask, linear(mask)[..., [mask.channel] * 3]),
        }

    def mesh(self, mesh: Mesh, matrix: np.ndarray) -> dict[str, Any]:
        turn = Z_UP @ matrix[:3, :3]
        return {
            "positions": self.array(mesh.positions @ turn.T + Z_UP @ matrix[:3, 3]),
            "faces": self.array(mesh.faces if np.linalg.det(turn) > 0 else mesh.faces[:, ::-1]),
            "normals": self.array(None if mesh.normals is None else mesh.normals @ np.linalg.inv(turn)),
            "uvs": self.array(mesh.uvs),
        }

    def scene(self, scene: LoadedScene, size: tuple[int, int]) -> dict[str, Any]:
        parts, sky = scene.contents.parts, scene.contents.sky
        if scene.contents.lamps or any(not isinstance(part.shape, Mesh) or part.material.medium for part in parts):
            raise UnsupportedError("only meshes, area lamps and environments are converted for Cycles")
        materials = list(dict.fromkeys(part.material for part in parts))
        pose = pose_camera(scene.description.camera, parts, size[0] / size[1])
        camera = Z_UP @ np.column_stack([pose.right, pose.up, -pose.forward, pose.position])
        radiance = sky and sky.color * (np.ones((1, 1, 3)) if sky.pixels is None else sky.pixels)
        return {
            "size": size,
            "bounces": scene.description.integrator.bounces,
            "camera": {"matrix": [*camera.tolist(), [0, 0, 0, 1]], "height": pose.height},
            "sky": sky and {"pixels": self.array(radiance), "rotate": sky.rotate},
            "materials": [self.material(material) for material in materials],
            "meshes": [self.mesh(p.shape, p.matrix) | {"material": materials.index(p.material)} for p in parts],
        }


def linear(texture: Texture) -> np.ndarray:
    values = texture.pixels[..., :3]
    if values.dtype != np.uint8:
        return values
    values = values / 255
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4) if texture.srgb else values


def cycles(room: Room, seconds: float, python: str, guiding: bool) -> tuple[Draw, str]:
    """One process makes all its pictures."""
    if room.pixel_filter != "box":
        raise UnsupportedError("the box is the only filter that Cycles shares with Fieldtrace")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job = Export(folder).scene(unwrap(renderer.load_scene(room.file)), room.size)
        job |= {"seconds": seconds, "pilot": room.samples_for(PILOT_PATHS // 2), "seeds": SEEDS, "guiding": guiding}
        (folder / "job.json").write_text(json.dumps(job))
        command = [python, str(Path(__file__).with_name("in_blender.py")), name]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        with np.load(folder / "result.npz") as result:
            made = dict(zip(SEEDS, zip(result["pictures"], result["seconds"].tolist(), strict=True), strict=True))
            return made.__getitem__, f"{result['samples']} samples; Blender {result['version']}"
