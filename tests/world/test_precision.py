"""Small things on huge floors."""

from collections import Counter

import numpy as np
import pytest
from fixtures import picture
from subjects import BUNNY, ROOT, write_ply

from renderer.core.model import Material
from renderer.scene.loading import read_scene
from renderer.scene.shapes import Part, box_mesh, placement, position_numbers, transform
from renderer.world.meshes.precision import made_precise

BOX = box_mesh()
CUBE = placement(0.1, translate=(0, 0.05, 0))


def cube_on(floor, size, frame, folder):
    """A 10 cm cube on a floor, all within a frame."""
    slab = placement(2 * size, translate=(0.3 * size, -size, 0))
    objects = [{"type": "box", "matrix": frame @ CUBE}]
    if floor == "one mesh":
        positions = np.concatenate([transform(matrix, BOX.positions) for matrix in (CUBE, slab)])
        objects = [
            {
                "file": write_ply(folder / "a.ply", positions, np.concatenate([BOX.faces, BOX.faces + 24])),
                "matrix": frame,
            }
        ]
    elif floor == "box":
        objects.append({"type": "box", "matrix": frame @ slab})
    else:
        objects.append({"type": floor, "matrix": frame @ placement(size)})
    position, target = transform(frame, np.array([[0.1, 0.3, 0.35], [0, 0.02, 0]]))
    return {
        "camera": {"position": position, "look_at": target, "up": frame[:3, 1]},
        "materials": {"grey": {}},
        "objects": [keys | {"material": "grey"} for keys in objects],
        "lights": [{"direction": frame[:3, :3] @ (-1, -1, 0.5)}],
        "integrator": {"bounces": 1},
    }


@pytest.mark.parametrize("floor", ["quad", "disc", "box", "one mesh"])
@pytest.mark.parametrize("frame", [np.eye(4), placement(1, (20, 30, 10), (3000, 500, -800))], ids=["level", "tilted"])
def test_the_picture_is_the_same_on_any_floor(floor, frame, tmp_path):
    small, *large = (picture(cube_on(floor, size, frame, tmp_path), (32, 32), 16).color for size in (4, 1e3, 1e5, 1e8))
    assert (small.max(axis=2) == 0).mean() > 0.02
    # One sample of a pixel may fall on the other side of an edge.
    assert abs(np.array(large) - small).max() < 0.04


def test_a_tiled_texture_stays_sharp_on_a_huge_floor():
    def tiles(size):
        texture = {"file": ROOT / "assets" / "checker.png", "nearest": True, "scale": 16 * size, "offset": 0.1}
        scene = cube_on("quad", size, np.eye(4), None) | {"materials": {"grey": {"color_texture": texture}}}
        scene["objects"][0] |= {"material": None}
        return picture(scene, (32, 32), 16).color

    assert abs(tiles(2**17) - tiles(4)).max() < 0.04


def test_cutting_leaves_no_crack_and_keeps_the_surface():
    slab = Part(BOX, placement(1e6, (20, 30, 10)) @ placement(translate=(0.5, 0.5, 0.2)), Material())
    (cut, cube), origin = made_precise([slab, small := Part(BOX, CUBE, Material())])
    mesh = cut.shape
    assert cube is small and not origin.any() and 100 < len(mesh.faces) < 3000
    faces = position_numbers(mesh.positions)[mesh.faces]
    edges = Counter(zip(faces.ravel(), np.roll(faces, 1, axis=1).ravel(), strict=True))
    assert all(count == edges[end, start] == 1 for (start, end), count in edges.items())
    assert np.linalg.det(mesh.positions[mesh.faces]).sum() / 6 == pytest.approx(1, rel=1e-12)


def test_ordinary_scenes_are_left_alone():
    for source in (ROOT / "scenes" / "bunny.yaml", ROOT / "scenes" / "cornell.yaml", BUNNY):
        parts = read_scene(source).contents.parts
        cut, origin = made_precise(parts)
        assert cut == parts and not origin.any()


def test_a_distant_speck_does_not_draw_the_origin_away():
    parts = [Part(BOX, matrix, Material()) for matrix in (CUBE, placement(1e-4, translate=(1e4, 0, 0)))]
    assert not made_precise(parts)[1].any()
