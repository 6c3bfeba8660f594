"""Clipping planes of other programs' cameras are named exactly where they would hide something."""

import re

import numpy as np
import pytest
from gltf_files import Gltf
from usd_text import layer, moved, prim

from renderer.scene.loading import read_scene

# The camera is at the origin, and looks along -Z with a view of 90 degrees, or one that is 2 wide.
WALL = [(-9, -9, -5), (9, -9, -5), (0, 20, -5)]
FLOOR = [(-9, -2, 3), (9, -2, 3), (0, -2, -8)]
SPECK = [(0.31, 0.31, -5), (0.32, 0.31, -5), (0.31, 0.32, -5)]


def mitsuba(folder, corners, near, far, is_parallel):
    (folder / "a.obj").write_text("".join("v {} {} {}\n".format(*corner) for corner in corners) + "f 1 2 3\n")
    view = '<transform name="to_world"><rotate y="1" angle="180"/></transform>'
    view += f'<float name="near_clip" value="{near}"/><float name="far_clip" value="{far}"/>'
    view += '<film type="hdrfilm"><integer name="width" value="576"/></film>'
    view += "" if is_parallel else '<float name="fov" value="90"/>'
    sensor = f'<sensor type="{"orthographic" if is_parallel else "perspective"}">{view}</sensor>'
    shape = '<shape type="obj"><string name="filename" value="a.obj"/></shape>'
    (path := folder / "a.xml").write_text(f'<scene version="3.0.0">{sensor}{shape}</scene>')
    return path


def usd(folder, corners, near, far, is_parallel):
    """In centimetres, through a camera that is scaled by 2."""
    pytest.importorskip("pxr")
    lens = f"float2 clippingRange = ({near / 2}, {far / 2}); float focalLength = 5;"
    lens += "float horizontalAperture = 10; float verticalAperture = 10"
    camera = prim("Camera", "c", lens, moved(scale=(2, 2, 2)), 'token projection = "orthographic"' * is_parallel)
    mesh = f"point3f[] points = {corners}; int[] faceVertexCounts = [3]; int[] faceVertexIndices = [0, 1, 2]"
    (path := folder / "a.usda").write_text(layer(camera, prim("Mesh", "m", mesh), head="metersPerUnit = 0.01"))
    return path


def usd_model(*arguments):
    return {"objects": [{"file": usd(*arguments), "scale": 3}], "camera": {"from_file": 0}}


def gltf(folder, corners, near, far, is_parallel):
    file, kind = Gltf(), "orthographic" if is_parallel else "perspective"
    file["meshes"] = [{"primitives": [{"attributes": {"POSITION": file.accessor(np.array(corners, np.float32))}}]}]
    file["cameras"] = [{"type": kind, kind: {"yfov": np.pi / 2, "xmag": 1, "ymag": 1, "znear": near, "zfar": far}}]
    file["nodes"], file["scenes"] = [{"mesh": 0}, {"camera": 0}], [{"nodes": [0, 1]}]
    return file.write(folder / "a.gltf")


@pytest.mark.parametrize("write", [mitsuba, usd, usd_model, gltf])
@pytest.mark.parametrize(
    ("corners", "near", "far", "is_parallel", "named"),
    [
        (WALL, 4.9, 5.1, False, ""),
        (WALL, 5.1, 9, False, "near"),
        (WALL, 1, 4.9, True, "far"),
        (SPECK, 5.1, 9, False, "near"),
        (FLOOR, 1.9, 8.1, False, ""),
        (FLOOR, 2.2, 7, False, "near and far"),
        (FLOOR, 2.2, 7, True, ""),
    ],
)
def test_a_plane_is_named_if_it_cuts_what_is_in_view(tmp_path, caplog, write, corners, near, far, is_parallel, named):
    read_scene(write(tmp_path, corners, near, far, is_parallel))
    assert "".join(re.findall("the camera's (.*) clipping", caplog.text)) == named
