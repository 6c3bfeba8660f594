"""Smooth normals and normal maps neither lose light nor let it through, and the shadow terminator is smooth."""

import numpy as np
import pytest
import trimesh
from fixtures import facing, picture, screen
from PIL import Image


@pytest.fixture
def ball(tmp_path):
    trimesh.creation.uv_sphere(count=[12, 12]).export(tmp_path / "ball.ply")
    return {"file": tmp_path / "ball.ply", "smooth": True, "rotate": [60, 0, 10], "material": "m"}


@pytest.fixture
def bumps(tmp_path):
    y, x = np.mgrid[:64, :128] / 64 * 2 * np.pi
    normals = np.dstack([0.6 * np.sin(6 * x), 0.6 * np.sin(6 * y), np.ones_like(x)])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    Image.fromarray((normals * 127.5 + 127.5).astype(np.uint8)).save(tmp_path / "bumps.png")
    return {"normal_texture": tmp_path / "bumps.png"}


@pytest.mark.parametrize("copies", [1, 30], ids=["baked", "instanced"])
@pytest.mark.parametrize("light", ["sun", "point"])
def test_a_coarse_ball_is_lit_wherever_its_normals_face_the_light(ball, light, copies):
    toward = np.array([1, 0.4, 0.3]) / np.linalg.norm([1, 0.4, 0.3])
    lamp = {"direction": -toward, "irradiance": np.pi}
    if light == "point":
        lamp = {"position": 1000 * toward, "intensity": 1e6 * np.pi}
    others = [ball | {"translate": [-9, -9, -9 * k]} for k in range(1, copies)]
    scene = facing(ball, *others, materials={"m": {"color": 1}}, lights=[lamp], integrator={"bounces": 1})
    frame = picture(scene, (96, 96), 1, aovs=["normal"])
    np.testing.assert_allclose(frame.color[..., 0], (frame.normal @ toward).clip(min=0), atol=0.02)


@pytest.mark.parametrize("kind", ["diffuse", "metal", "glass"])
@pytest.mark.parametrize("shape", ["coarse", "bumpy"])
def test_a_furnace_loses_nothing(ball, bumps, kind, shape):
    material = {"type": kind, "color": 1} | (bumps if shape == "bumpy" else {})
    placed = ball if shape == "coarse" else {"radius": 1, "material": "m"}
    color = picture(facing(placed, materials={"m": material}, integrator={"bounces": 200}), (32, 32), 16).color
    # Refraction by smooth normals is not reversible, and traps a few paths in total reflection for good.
    assert color.mean() == pytest.approx(1, abs=0.007 if kind == "glass" else 0.002)


def test_no_light_leaks_through_a_bumpy_wall(bumps):
    scene = facing(screen(scale=50, material="m"), materials={"m": {"color": 1} | bumps})
    scene["camera"]["height"] = 20
    scene["lights"] = [{"direction": [1, 0, 0.2], "angle": 20, "irradiance": 100}]
    assert not picture(scene).color.any()


@pytest.mark.parametrize("tilt", [0.3, 1.4], ids=["bevelled", "averaged over hard edges"])
def test_a_floor_with_leaning_normals_lifts_no_ray_over_a_roof(tmp_path, tilt):
    corners = [(-2, -2), (2, -2), (2, 2), (-2, 2)]
    lines = [f"v {x} {y} 0\nvn {tilt * x / 8**0.5} {tilt * y / 8**0.5} 1" for x, y in corners]
    (tmp_path / "floor.obj").write_text("\n".join([*lines, "f 1//1 2//2 3//3 4//4"]))
    room = {"type": "box", "size": [5, 5, 0.2], "material": "m"}
    scene = facing({"file": tmp_path / "floor.obj", "material": "m"}, room, materials={"m": {"color": 1}})
    scene["camera"] |= {"position": [0, 0, 0.05], "height": 4}
    assert not picture(scene).color.any()
