import numpy as np
import pytest
from fixtures import facing, picture, screen
from subjects import knot, write_ply

import renderer

CLEAR = {"transparent": True}


def test_fov_is_vertical_and_the_top_row_comes_first():
    camera = {"position": [0, 0, 1], "look_at": [0, 0, 0], "fov": 90}
    upper_right = screen(scale=0.25, translate=[1.25, 0.75, 0])
    truth = np.zeros((4, 8))
    truth[0, 6] = 1
    np.testing.assert_array_equal(picture(facing(upper_right, camera=camera, image=CLEAR), size=(8, 4)).alpha, truth)


def test_up_rolls_the_picture():
    scene = facing(screen(scale=0.5, translate=[0.5, 0.5, 0]), image=CLEAR)
    scene["camera"]["up"] = [1, 0, 0]
    np.testing.assert_array_equal(picture(scene, size=(2, 2)).alpha, [[1, 0], [0, 0]])


def test_an_orthographic_view_keeps_sizes_at_any_distance():
    for z in (4, -100):
        alpha = picture(facing({"radius": 0.5, "center": [0, 0, z]}, image=CLEAR), samples=512).alpha
        assert alpha.mean() == pytest.approx(np.pi / 16, rel=5e-3)


def test_the_plane_of_focus_is_sharp_and_others_blur_by_the_lens():
    camera = {"position": [0, 0, 4], "look_at": [0, 0, 0], "fov": 2 * np.degrees(np.arctan(1 / 4)), "aperture": 0.5}

    def blurred_columns(z):
        alpha = picture(
            facing(screen(z, scale=[9, 9, 1], translate=[9, 0, 0]), camera=camera, image=CLEAR), size=(32, 32)
        ).alpha
        return np.count_nonzero(alpha.mean(axis=0) % 1)

    # Halfway to the lens, the blur on the plane of focus is as wide as the lens: half the picture.
    assert (blurred_columns(0), blurred_columns(2)) == (0, 16)


@pytest.mark.parametrize("kind", ["perspective", "orthographic"])
@pytest.mark.parametrize("size", [(96, 48), (48, 96)])
@pytest.mark.parametrize(("scale", "offset"), [(1e-3, 0), (1e4, 0), (1, 3e6)])
def test_a_bare_model_is_framed_whole_large_and_lit(kind, size, scale, offset, tmp_path):
    positions, faces = knot(2000)
    path = write_ply(tmp_path / "knot.ply", positions.astype(np.float64) * scale + offset, faces)
    scene = renderer.load_scene(path, {"camera.type": kind, "image.transparent": True})
    frame = renderer.render(scene, size=size, samples=4, device="cpu")
    rows, columns = np.nonzero(frame.alpha)
    assert min(rows.min(), columns.min()) > 0
    assert rows.max() < size[1] - 1
    assert columns.max() < size[0] - 1
    assert max(np.ptp(rows), np.ptp(columns)) > 0.75 * 48
    assert 0.15 < frame.color[frame.alpha == 1].mean() < 0.8


@pytest.mark.parametrize(
    "camera", [{"position": [0, 9, 0]}, {"look_at": [0.5, 0.5, 0.5]}, {"position": [3, 0, 0], "up": [1, 0, 0]}]
)
def test_a_half_given_camera_still_finds_the_scene(camera):
    assert picture({"camera": camera, "objects": [{"type": "box"}], "image": CLEAR}).alpha[7:9, 7:9].min() == 1
