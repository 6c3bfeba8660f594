import json

import numpy as np
import pycolmap
import pytest
import scans
from PIL import Image

from renderer.cli import run
from renderer.io.captures.photos import open_photo
from renderer.io.captures.reading import read_capture


def as_colmap(folder, camera="PINHOLE 64 64 {f} {f} 32 32", binary=False):
    from scipy.spatial.transform import Rotation

    views, model = read_capture(folder).views, folder / "sparse" / "0"
    (folder / "transforms.json").unlink()
    model.mkdir(parents=True)
    (model / "cameras.txt").write_text("1 " + camera.format(f=64 * views[0].intrinsics[0, 0]) + "\n")
    poses = [[*np.roll(Rotation.from_matrix(v.rotation.T).as_quat(), 1), *-v.rotation.T @ v.center] for v in views]
    images = [f"{k + 1} {' '.join(map(str, pose))} 1 {views[k].photo.name}\n\n" for k, pose in enumerate(poses)]
    (model / "images.txt").write_text("".join(images))
    points = [f"{k + 1} {x} {y} {z} 9 9 9 0.5\n" for k, (x, y, z) in enumerate(0.7 * scans.sphere(200).points)]
    (model / "points3D.txt").write_text("".join(points))
    if binary:
        found = pycolmap.Reconstruction(model)
        for file in list(model.iterdir()):
            file.unlink()
        found.write_binary(model)
    return model


def as_idr(folder):
    views = read_capture(folder).views
    (folder / "transforms.json").unlink()
    intrinsics = 64 * views[0].intrinsics * [1, 1, 0] + [[0, 0, 31.5], [0, 0, 31.5], [0, 0, 1]]
    matrices = [
        np.vstack([-3 * intrinsics @ np.c_[v.rotation.T, -v.rotation.T @ v.center], [0, 0, 0, 1]]) for v in views
    ]
    np.savez(folder / "cameras_sphere.npz", **{f"world_mat_{k}": matrix for k, matrix in enumerate(matrices)})
    (folder / "images").rename(folder / "image")


@pytest.mark.parametrize("convert", [as_colmap, lambda folder: as_colmap(folder, binary=True), as_idr])
def test_every_format_gives_the_same_cameras(plain, capture, convert):
    convert(capture)
    for found, wanted in zip(read_capture(capture).views, read_capture(plain).views, strict=True):
        np.testing.assert_allclose(found.rotation, wanted.rotation, atol=1e-9)
        np.testing.assert_allclose(found.center, wanted.center, atol=1e-9)
        np.testing.assert_allclose(*(open_photo(view, 99, True).intrinsics for view in (found, wanted)), atol=1e-9)


@pytest.mark.parametrize(
    "camera", ["SIMPLE_RADIAL 64 64 60 31 33 0.3", "FULL_OPENCV 64 64 60 70 31 33 -.2 .1 .02 .01 .1 .1 0 .1"]
)
def test_distortion_is_removed_as_colmap_defines_it(capture, camera):
    lens, view = pycolmap.Reconstruction(as_colmap(capture, camera)).cameras[1], read_capture(capture).views[0]
    rows, columns = np.indices((64, 64))
    Image.fromarray(np.dstack([4 * columns, 4 * rows, rows]).astype(np.uint8)).save(view.photo)
    photo = open_photo(view, 99, True)
    rays = np.dstack([(columns + 0.5) / 64, (rows + 0.5) / 64, np.ones((64, 64))]) @ np.linalg.inv(photo.intrinsics).T
    wanted = lens.img_from_cam(rays.reshape(-1, 3)).reshape(64, 64, 2)
    np.testing.assert_allclose(photo.pixels[..., :2] / 4 + 0.5, wanted.clip(0.5, 63.5), atol=0.15)


def test_a_dense_workspace_brings_its_fused_cloud_and_masks(capture):
    as_colmap(capture)
    (capture / "cloud.ply").rename(capture / "fused.ply")
    (capture / "masks").mkdir()
    for photo in (capture / "images").iterdir():
        Image.fromarray(np.uint8(np.tri(64))).save(capture / "masks" / f"{photo.name}.png")
    found = read_capture(capture)
    assert found.cloud_file.name == "fused.ply"
    np.testing.assert_array_equal(open_photo(found.views[0], 99, True).pixels[..., 3], 255 * np.tri(64))


def test_normals_that_face_away_from_the_cameras_are_turned(capture):
    from renderer.reconstruction.running import read_job

    scans.write_cloud(capture / "cloud.ply", 0.7 * scans.sphere(300).points, -scans.sphere(300).normals)
    cloud = read_job(capture, None, None, {}).cloud
    assert np.einsum("nx,nx->n", cloud.normals, cloud.positions).min() > 0


def with_keys(folder, **keys):
    (folder / "transforms.json").write_text(json.dumps(json.loads((folder / "transforms.json").read_text()) | keys))


def cut(path):
    path.write_bytes(path.read_bytes()[:-9])


FAULTS = {
    "too few points, 20": lambda f: scans.write_cloud(f / "cloud.ply", scans.sphere(20).points),
    "collinear": lambda f: scans.write_cloud(f / "cloud.ply", np.outer(np.linspace(0, 1, 99), [1, 1, 0])),
    "are in the photographs": lambda f: scans.write_cloud(f / "cloud.ply", scans.sphere(99).points + 1e4),
    "1 of its 12 photographs is missing": lambda f: (f / "images" / "003.png").unlink(),
    "12 cameras, but there are 11": lambda f: (as_idr(f), (f / "image" / "003.png").unlink()),
    "'EQUIRECTANGULAR' is not supported": lambda f: with_keys(f, camera_model="EQUIRECTANGULAR"),
    "'FOV' is not supported": lambda f: as_colmap(f, "FOV 64 64 60 60 32 32 0.1"),
    "'OPENCV_FISHEYE' is not supported": lambda f: as_colmap(f, "OPENCV_FISHEYE 64 64 60 60 32 32 0 0 0 0", True),
    "is 64 x 64, but its camera's is 128 x 96": lambda f: with_keys(f, w=128, h=96),
    "003.png: its size is 32 x 64": lambda f: Image.new("RGB", (32, 64)).save(f / "images" / "003.png"),
    "003.png: the image is damaged": lambda f: (f / "images" / "003.png").write_bytes(
        (f / "images" / "002.png").read_bytes()[:99]
    ),
    "images.bin: is cut off": lambda f: cut(as_colmap(f, binary=True) / "images.bin"),
    "should be in radians": lambda f: with_keys(f, camera_angle_x=45),
    "000.png: has no alpha": lambda f: Image.new("RGBA", (64, 64)).save(f / "images" / "003.png"),
    "not valid JSON": lambda f: cut(f / "transforms.json"),
    "no points and no masks": lambda f: (f / "cloud.ply").unlink(),
    "no capture here": lambda f: (f / "transforms.json").unlink(),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_capture_is_refused_before_training(capture, capsys, cause):
    FAULTS[cause](capture)
    assert run(["reconstruct", str(capture), "-o", str(capture / "out.points"), "--steps", "1"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (capture / "out.points").exists()
