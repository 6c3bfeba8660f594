"""Captures made of our own renders, and the distance between surfaces. Shared with the tests."""

import json
from pathlib import Path

import numpy as np
import scans

import renderer
from renderer.scene.framing import camera_axes

Surface = tuple[np.ndarray, np.ndarray]
FOV, DISTANCE = 32, 4.6


def textured(folder: Path, positions: np.ndarray, faces: np.ndarray) -> Path:
    """The mesh with a marbled picture projected onto it."""
    from PIL import Image
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(0)
    noise = sum(gaussian_filter(rng.normal(size=(512, 512, 3)), (s, s, 0), mode="wrap") * s for s in (2, 5, 14))
    Image.fromarray(np.uint8(255 * (0.55 + 0.3 * np.tanh(noise / noise.std())))).save(folder / "marble.png")
    corners = positions[faces]
    facing = np.abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])).argmax(axis=1)
    uvs = np.take_along_axis(corners, (facing[:, None, None] + [1, 2]) % 3, 2).reshape(-1, 2) / 2.2
    lines = ["mtllib model.mtl", "usemtl marble", *(f"v {x} {y} {z}" for x, y, z in positions)]
    lines += [f"vt {u} {v}" for u, v in uvs]
    lines += [f"f {a}/{3 * k + 1} {b}/{3 * k + 2} {c}/{3 * k + 3}" for k, (a, b, c) in enumerate(faces + 1)]
    (folder / "model.mtl").write_text("newmtl marble\nKd 1 1 1\nmap_Kd marble.png\n")
    (folder / "model.obj").write_text("\n".join(lines) + "\n")
    return folder / "model.obj"


def photograph(
    model: Path, folder: Path, views: int = 40, size: int = 400, samples: int = 32, masks: bool = False, lamps: int = 0
) -> Path:
    """A transforms.json with pictures from all sides of a model that is about 2 wide around the origin.

    With `lamps`, each picture is lit by that many point lights, in new places every time.
    """
    rng, frames = np.random.default_rng(1), []
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for index, side in enumerate(scans.sphere(views).points):
        right, up, forward = camera_axes(-side, None)
        towards = side + 0.75 * rng.normal(size=(lamps, 3))
        lights = [{"position": (5 * t / np.linalg.norm(t)).tolist(), "intensity": 55 / lamps} for t in towards]
        scene = {
            "camera": {"position": (DISTANCE * side).tolist(), "look_at": [0, 0, 0], "up": up.tolist(), "fov": FOV},
            "image": {"width": size, "height": size, "samples": samples, "transparent": masks, "tonemap": "clip"},
            "objects": [{"file": model, "smooth": True}],
            "lights": lights or [{"type": "studio"}, {"direction": [0.3, 1, -0.2], "irradiance": 1, "angle": 60}],
        }
        renderer.render(renderer.load_scene(scene), seed=index, device="cpu").save(
            folder / "images" / f"{index:03}.png"
        )
        matrix = np.vstack([np.column_stack([right, up, -forward, DISTANCE * side]), [0, 0, 0, 1]])
        frames.append({"file_path": f"images/{index:03}", "transform_matrix": matrix.tolist(), "lights": lights})
    (folder / "transforms.json").write_text(json.dumps({"camera_angle_x": np.radians(FOV), "frames": frames}))
    return folder


def chamfer(first: Surface, second: Surface, count: int = 100_000) -> float:
    """The mean distance from points on each surface to the other surface, averaged over both ways."""
    import igl

    def one_way(source: Surface, target: Surface) -> float:
        points = scans.sample_mesh(*source, count).points
        return np.sqrt(
            igl.point_mesh_squared_distance(points, target[0].astype(float), target[1].astype(np.int64))[0]
        ).mean()

    return (one_way(first, second) + one_way(second, first)) / 2


def surface_of(cloud: Path) -> Surface:
    from renderer.device.backend import select_device
    from renderer.io.points.reading import read_cloud
    from renderer.points.band import band_of
    from renderer.points.meshing import mesh_of

    mesh = mesh_of(band_of(select_device("cpu"), read_cloud(cloud)))
    return mesh.positions, mesh.faces


def screened_poisson(points: np.ndarray, normals: np.ndarray, depth: int, samples_per_node: float) -> Surface:
    """Kazhdan and Hoppe's own code, through MeshLab."""
    import pymeshlab

    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(points.astype(float), v_normals_matrix=normals.astype(float)))
    meshes.generate_surface_reconstruction_screened_poisson(depth=depth, samplespernode=samples_per_node)
    return meshes.current_mesh().vertex_matrix(), meshes.current_mesh().face_matrix()
