import numpy as np
import pytest

import renderer
from renderer.io.scenes.pbrt.shapes import area_of
from renderer.scene.framing import pose_camera

PLY = "ply\nformat ascii 1.0\nelement vertex 4\n{}element face 1\nproperty list uchar int vertex_indices\nend_header\n"
SQUARE = PLY.format("".join(f"property float {name}\n" for name in "xyzuv"))
SQUARE += "0 0 0 0 0\n1 0 0 1 0\n1 1 0 1 1\n0 1 0 0 1\n4 0 1 2 3\n"


def in_world(part):
    return part.shape.positions @ part.matrix[:3, :3].T + part.matrix[:3, 3]


@pytest.mark.parametrize(
    ("before", "camera", "size", "expected"),
    [
        ("", '"perspective" "float fov" 90', (200, 100), (-0.125, 0.5)),
        ("Scale -1 1 1", '"perspective" "float fov" 90', (200, 100), (0.125, 0.5)),
        ("Scale 1 -1 1", '"perspective" "float fov" 90', (200, 100), (-0.125, -0.5)),
        ("", '"perspective" "float fov" 90', (100, 200), (-0.25, 0.25)),
        ("", '"perspective" "float fov" 90 "float screenwindow" [2 -2 -2 2]', (100, 100), (0.125, 0.25)),
        ("Scale .25 .25 .25", '"orthographic"', (100, 100), (-0.25, 0.5)),
        ("", '"orthographic" "float screenwindow" [-4 0 0 4]', (100, 100), (0.5, 0)),
    ],
)
def test_a_point_is_where_pbrt_shows_it_on_the_screen(load, before, camera, size, expected):
    """From +z, pbrt's right is up x forward, which is -x."""
    film = 'Film "rgb" "integer xresolution" {} "integer yresolution" {}'.format(*size)
    scene = load('Translate 1 2 0 Shape "sphere"', f"{before} LookAt 0 0 4  0 0 0  0 1 0 Camera {camera} {film}")
    pose = pose_camera(scene.description.camera, scene.contents.parts, size[0] / size[1])
    offset = scene.contents.parts[0].matrix[:3, 3] - pose.position
    half = pose.height / 2 * (1 if "ortho" in camera else offset @ pose.forward)
    assert (offset @ pose.right / half * size[1] / size[0], offset @ pose.up / half) == pytest.approx(expected)


def test_a_thin_lens_has_the_focal_length_of_the_lensmakers_equation(load, write):
    write("lens.dat", "# radius thickness index aperture\n50 0 1.5 20\n-50 50 1 20\n")
    film = 'Film "rgb" "integer xresolution" 400 "integer yresolution" 300 "float diagonal" 50'
    camera = load("", f'Camera "realistic" "string lensfile" "lens.dat" {film}').description.camera
    assert camera.fov == pytest.approx(2 * np.degrees(np.arctan(15 / 50)))


@pytest.mark.parametrize("mirror", ["", "Scale -1 1 1"])
def test_lights_shine_from_the_side_that_pbrt_takes_as_the_front(write, mirror):
    patch = 'Shape "bilinearmesh" "point3 P" [-.5 -.5 0  .5 -.5 0  -.5 .5 0  .5 .5 0]'
    away, disc = f'{patch} "normal N" [{"0 0 -1 " * 4}]', 'Shape "disk" "float radius" .5'
    cage = 'Shape "loopsubdiv" "point3 P" [-.7 -.7 0  .7 -.7 0  0 .9 0]'
    reverse = "ReverseOrientation"
    cases = {patch: 1, f"{reverse} {patch}": 0, away: 0, f"{reverse} {away}": 1, f"Scale -1 1 1 {patch}": 1}
    cases |= {f"Scale 1 1 -1 {patch}": 0, disc: 1, f"{reverse} {disc}": 0, cage: 0, f"{reverse} {cage}": 1}
    text = f'{mirror} LookAt 0 0 4  0 0 0  0 1 0 Camera "orthographic" Film "rgb" "integer xresolution" 110 '
    text += '"integer yresolution" 10 Integrator "path" "integer maxdepth" 0 WorldBegin AreaLightSource "diffuse"'
    text += "".join(f" AttributeBegin Translate {2 * n - 10} 0 0 {case} AttributeEnd" for n, case in enumerate(cases))
    row = renderer.render(renderer.load_scene(write("sides.pbrt", text)), samples=1, device="cpu").color[5, :, 0]
    assert (row if mirror else row[::-1])[5:100:10].tolist() == list(cases.values())


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ('"sphere" "float radius" 2 "float zmin" -1 "float zmax" .5 "float phimax" 90', np.pi / 2 * 2 * 1.5),
        ('"disk" "float radius" 2 "float innerradius" 1 "float height" 3 "float phimax" 120', np.pi),
        ('"disk" "float radius" 2 "float innerradius" 1', 3 * np.pi),
        ('"cylinder" "float zmin" 3 "float zmax" 0 "float phimax" 180', 3 * np.pi),
        ('"cylinder" "float radius" 2', 8 * np.pi),
        ('"cone" "float radius" 3 "float height" 4', 15 * np.pi),
        ('"paraboloid"', np.pi / 6 * (5**1.5 - 1)),
        ('"bilinearmesh" "point3 P" [0 0 0  1 0 0  0 1 0  1 1 1]', 1.280789),
        ('"heightfield" "integer nu" 2 "integer nv" 2 "float Pz" [0 1 0 1]', 2**0.5),
        ('"curve" "point3 P" [0 0 0 1 0 0 2 0 0 3 0 0] "float width0" .2 "float width1" 0', np.pi * 0.1 * 3),
        ('"curve" "string type" "ribbon" "string basis" "bspline" "integer degree" 2 "float width" .5 '
         '"point3 P" [0 0 0 1 0 0 2 0 0 3 0 0] "normal N" [0 0 1 0 0 1 0 0 1]', 1),
    ],
)  # fmt: skip
def test_shapes_have_the_areas_of_their_formulas(load, shape, area):
    (part,) = load(f"Shape {shape}").contents.parts
    assert area_of(part.shape, part.matrix) == pytest.approx(area, rel=2e-3)


@pytest.mark.parametrize("sweep", [360, 200])
@pytest.mark.parametrize("kind", ["sphere", "disk", "cylinder"])
def test_quadrics_have_pbrts_texture_coordinates_and_fronts(load, kind, sweep):
    (part,) = load(f'Shape "{kind}" "float phimax" {sweep} "float alpha" .5').contents.parts
    (x, y, z), (u, v) = (points := in_world(part)).T, part.shape.uvs.T
    radii = np.hypot(x, y)
    assert v == pytest.approx(
        {"sphere": 1 - np.arctan2(radii, z) / np.pi, "disk": 1 - radii}.get(kind, z / 2 + 0.5), abs=1e-4
    )
    assert x + 1j * y == pytest.approx(radii * np.exp(1j * np.radians(sweep * u)), abs=1e-4)
    a, b, c = points[part.shape.faces.T]
    assert (np.cross(b - a, c - a) * ((0, 0, 1) if kind == "disk" else a)).sum(axis=1).min() > -1e-9


def test_curves_of_one_material_are_one_mesh_through_their_ends(load):
    curves = "".join(
        f'Shape "curve" "point3 P" [{n} 0 0  {n} 1 0  {n} 1 1  {n} 0 1] "float width" 1e-4 ' for n in range(9)
    )
    (part,) = load(curves).contents.parts
    assert np.ptp(in_world(part), axis=0) == pytest.approx([8, 0.75, 1], abs=1e-3)


def test_a_displaced_mesh_is_refined_and_follows_its_texture(load, write):
    write("square.ply", SQUARE)
    world = 'Texture "t" "float" "bilerp" "float v01" 0 "float v11" 2 Shape "plymesh" "string filename" "square.ply"'
    (part,) = load(f'{world} "texture displacement" "t" "float edgelength" .1').contents.parts
    x, y, z = in_world(part).T
    assert len(part.shape.faces) == 512 and z == pytest.approx(2 * x * y, abs=1e-6)


def test_a_textured_mesh_without_uvs_gets_pbrts(load, write):
    write(
        "bare.ply",
        PLY.format("".join(f"property float {name}\n" for name in "xyz")) + "0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3\n",
    )
    world = 'Texture "t" "spectrum" "checkerboard" Material "diffuse" "texture reflectance" "t"'
    (part,) = load(f'{world} Shape "plymesh" "string filename" "bare.ply"').contents.parts
    assert part.shape.uvs[part.shape.faces].tolist() == [[[0, 0], [1, 0], [1, 1]]] * 2 and part.material.color_texture


def test_the_public_scenes_load_with_nothing_left_out_but_a_caustic(data, caplog):
    for path in sorted((data / "pbrt").glob("*/*.pbrt")):
        caplog.clear()
        assert path.stem.endswith("gold") or renderer.load_scene(path)
        assert ("left out" in caplog.text) == path.stem.startswith("caustic")
