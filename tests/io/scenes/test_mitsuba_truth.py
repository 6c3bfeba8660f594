"""What we load from a Mitsuba scene, against what Mitsuba loads from the same file."""

import numpy as np
import peers
import pytest
from mitsuba_xml import (
    both,
    bsdf,
    emitter,
    medium,
    our_hit,
    plugin,
    scene,
    sensor,
    serialized,
    shape,
    texture,
    their_hit,
    unit,
)
from noise import assert_same_blocks, pictures
from subjects import plume, write_vol

from renderer.core.model import Mesh
from renderer.core.texels import texels_at
from renderer.io.images.pictures import write_image
from renderer.scene.framing import pose_camera
from renderer.scene.loading import read_scene
from renderer.scene.shapes import transform
from renderer.scene.sky.directions import positions_of

TURNED = '<scale value="1.2"/><rotate x="0.6" z="0.8" angle="50"/><translate x="0.1" y="-0.2"/>'
PLACES = {
    "turned": {"to_world": TURNED},
    "mirrored": {"to_world": '<scale x="-1"/>' + TURNED},
    "mirrored across": {"to_world": '<scale z="-1"/>' + TURNED},
    "flipped": {"to_world": TURNED, "flip_normals": True},
}
# A roof, whose third face repeats the vertices of its edge.
ROOF = Mesh(
    np.array([[-1, -1, 0], [1, -1, 0.3], [1, 1, 0], [-1, 1, 0.5], [1, -1, 0.3], [1, 1, 0], [1.5, 0, -1]]),
    np.array([[0, 1, 2], [0, 2, 3], [4, 6, 5]]),
    uvs=np.array([[0.1, 0], [0.9, 0.1], [1, 1], [0, 0.8], [0.2, 0.1], [0.3, 0.9], [0.8, 0.5]]),
)
AGAINST = unit(np.array([0, 0, -1]) + 0.2 * ROOF.positions * [1, 1, 0])
"""Normals on the other side than that of the winding."""
SHAPES = {
    **{kind: (kind, {}) for kind in ("rectangle", "cube", "disk", "cylinder")},
    "sphere": ("sphere", {"center": [0.1, 0.2, 0], "radius": 0.8}),
    "slanted cylinder": ("cylinder", {"p0": [0.2, -0.7, 0.1], "p1": [0, 0.8, -0.3], "radius": 0.6}),
    "obj": ("obj", {"filename": "roof.obj"}),
    "flat obj": ("obj", {"filename": "against.obj", "face_normals": True, "flip_tex_coords": False}),
    "obj with normals": ("obj", {"filename": "against.obj"}),
    "ply": ("ply", {"filename": "roof.ply"}),
    "flipped ply": ("ply", {"filename": "roof.ply", "flip_tex_coords": True, "face_normals": True}),
    "serialized": ("serialized", {"filename": "new.serialized", "shape_index": 1}),
    "old serialized": ("serialized", {"filename": "old.serialized", "shape_index": 2}),
}
RAMP = texture("bitmap", filename="ramp.png", wrap_mode="clamp")


@pytest.fixture
def folder(write, tmp_path):
    rows = [f"v {x} {y} {z}\nvt {u} {v}\n" for (x, y, z), (u, v) in zip(ROOF.positions, ROOF.uvs, strict=True)]
    write("roof.obj", "".join(rows) + "".join(f"f {a}/{a} {b}/{b} {c}/{c}\n" for a, b, c in ROOF.faces + 1))
    rows += [f"vn {x} {y} {z}\n" for x, y, z in AGAINST]
    write("against.obj", "".join(rows + [f"f {a}/{a}/{a} {b}/{b}/{b} {c}/{c}/{c}\n" for a, b, c in ROOF.faces + 1]))
    names = "".join(
        f"property float {name}\n" for name in ["x", "y", "z", "u", "v", "r", "g", "b", "Col_0", "Col_1", "Col_2"]
    )
    table = np.hstack([ROOF.positions, ROOF.uvs, np.random.default_rng(0).random((7, 6))])
    header = f"ply\nformat ascii 1.0\nelement vertex 7\n{names}element face 3\nproperty list uchar int vertex_indices\n"
    lines = [" ".join(map(str, row)) for row in [*table, *np.insert(ROOF.faces, 0, 3, axis=1)]]
    write("roof.ply", header + "end_header\n" + "\n".join(lines) + "\n")
    other, smooth = (
        Mesh(ROOF.positions + 3, ROOF.faces),
        Mesh(ROOF.positions, ROOF.faces, AGAINST, ROOF.uvs, np.ones((7, 4))),
    )
    write("new.serialized", serialized([other, ROOF, other]))
    write("old.serialized", serialized([other, other, smooth], version=3, real="<f8"))
    down, across = np.mgrid[:16, :16]
    write("ramp.png", np.dstack([40 + 13 * across, 250 - 14 * down, 30 + across * down // 2]))
    write("tilt.png", np.full((2, 2, 3), [150, 175, 240]))
    return tmp_path


def hits(path, count=16):
    """Arrays of (rays, what `our_hit` gives, 3), ours and Mitsuba's, for the rays that hit."""
    ours, theirs = both(path)
    chance, found = np.random.default_rng(1), []
    for _ in range(count):
        origin = 6 * unit(chance.normal(size=3))
        direction = unit(chance.uniform(-0.6, 0.6, 3) - origin)
        found.append((our_hit(ours.contents.parts, origin, direction), their_hit(theirs, origin, direction)))
    assert sum((own is None) != (peer is None) for own, peer in found) == 0
    found = np.array([pair for pair in found if pair[0]])
    assert len(found) > count / 3
    return found[:, 0], found[:, 1]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", SHAPES)
def test_shapes_have_mitsubas_surface_front_and_texture_coordinates(name, place, folder, write):
    kind, keys = SHAPES[name]
    # Without a texture, some primitives take another form. The light makes the front matter.
    for color in [RAMP] if "filename" in keys else [RAMP, (0.2, 0.4, 0.6)]:
        inner = bsdf("diffuse", reflectance=color), emitter("area")
        ours, theirs = hits(
            write("a.xml", scene(shape(kind, *inner, **keys, **PLACES[place]))), 8 if kind == "sphere" else 14
        )
        np.testing.assert_allclose(ours[:, :3], theirs[:, :3], atol=0.012)


@pytest.mark.parametrize("place", ["turned", "mirrored", "flipped"])
@pytest.mark.parametrize("name", ["rectangle", "cube", "disk", "cylinder", "obj", "obj with normals", "flipped ply"])
def test_a_normal_map_tilts_the_same_way(name, place, folder, write):
    kind, keys = SHAPES[name]
    tilt = texture("bitmap", filename="tilt.png", raw=True)
    surface = bsdf("normalmap", bsdf("diffuse"), normalmap=tilt, use_shadowing_function=False)
    ours, theirs = hits(write("a.xml", scene(shape(kind, surface, **keys, **PLACES[place]))), 8)
    np.testing.assert_allclose(ours[:, 3], theirs[:, 3], atol=0.02)


@pytest.mark.parametrize(("name", "place"), [("rectangle", "turned"), ("cube", "flipped"), ("obj", "mirrored")])
def test_a_bump_map_tilts_the_same_way(name, place, folder, write):
    """Only where the normals agree with the winding. Elsewhere Mitsuba makes dents of bumps."""
    kind, keys = SHAPES[name]
    surface = bsdf("bumpmap", RAMP, bsdf("diffuse"), scale=0.6, use_shadowing_function=False)
    ours, theirs = hits(write("a.xml", scene(shape(kind, surface, **keys, **PLACES[place]))), 8)
    np.testing.assert_allclose(ours[:, 3], theirs[:, 3], atol=0.03)
    assert abs(ours[:, 3] - ours[:, 1]).max() > 0.1


@pytest.mark.parametrize(
    "steps",
    [
        '<scale x="2" y="0.7"/><rotate y="1" angle="30"/><translate value="0.1 0.2, 0.3"/>',
        '<lookat origin="0.2, 0, 0.1" target="1, 2, 3" up="0, 1, 0"/>',
        '<scale y="0.5"/><lookat origin="0, 0, 0" target="1, 2, -3"/>',
        '<matrix value="1 0.3 0 0.1  0 1 0.2 0.2  0.1 0 0.8 0.3  0 0 0 1"/><matrix value="0 1 0 0 0 1 1 0 0"/>',
        '<rotate value="0.8, 0.8, 0" angle="40"/>',
    ],
)
def test_every_form_of_transform(steps, write):
    ours, theirs = hits(write("a.xml", scene(shape("cube", to_world=steps))), 12)
    np.testing.assert_allclose(ours[:, 0], theirs[:, 0], atol=1e-4)


def test_instances_stand_where_mitsubas_do_and_share_their_mesh(folder, write):
    members = shape(
        "obj", bsdf("diffuse", reflectance=RAMP), filename="roof.obj", to_world='<scale x="-0.8" y="0.8" z="0.8"/>'
    )
    group = shape("shapegroup", members, shape("cube", to_world='<scale value="0.2"/>'), id="group")
    places = [TURNED, '<scale y="-1"/><translate z="0.6"/>', '<rotate y="1" angle="90"/>']
    path = write("a.xml", scene(group, *(shape("instance", '<ref id="group"/>', to_world=each) for each in places)))
    np.testing.assert_allclose(*(side[:, :3] for side in hits(path)), atol=0.012)
    parts = read_scene(path).contents.parts
    assert len(parts) == 6 and len({id(part.shape) for part in parts}) == 2


UV_STEPS = '<scale x="2.3" y="1.6"/><rotate z="1" angle="25"/><translate x="0.3" y="-0.15"/>'
TEXTURES = {
    "repeated": texture("bitmap", filename="ramp.png", to_uv=UV_STEPS),
    "mirrored": texture("bitmap", filename="ramp.png", to_uv=UV_STEPS, wrap_mode="mirror", raw=True),
    "nearest": texture("bitmap", filename="ramp.png", to_uv='<scale y="3"/>', filter_type="nearest"),
    "3 x 3": texture("bitmap", filename="ramp.png", to_uv='<matrix value="2 0.5 0.3 0 1.5 0.1 0 0 1"/>'),
    "checkerboard": texture("checkerboard", color0=(0.9, 0.1, 0.2), to_uv=UV_STEPS),
    "plain checkerboard": texture("checkerboard"),
}


@pytest.mark.parametrize("name", ["rectangle", "obj"])
@pytest.mark.parametrize("color", TEXTURES)
def test_textures_show_the_same_colours(color, name, folder, write):
    kind, keys = SHAPES[name]
    ours, theirs = hits(write("a.xml", scene(shape(kind, bsdf("diffuse", reflectance=TEXTURES[color]), **keys))))
    np.testing.assert_allclose(ours[:, 2], theirs[:, 2], atol=3e-3)


@pytest.mark.parametrize("name", ["vertex_color", "vertex_Col"])
def test_mesh_attributes_colour_a_mesh(name, folder, write):
    colors = texture("mesh_attribute", f'<string name="name" value="{name}"/>', scale=0.5)
    ours, theirs = hits(write("a.xml", scene(shape("ply", bsdf("diffuse", reflectance=colors), filename="roof.ply"))))
    np.testing.assert_allclose(ours[:, 2], theirs[:, 2], atol=1e-3)


def material_and_parameters(write, surface):
    ours, theirs = both(write("a.xml", scene(shape("rectangle", surface))))
    parameters = peers.mitsuba().traverse(theirs.shapes()[0].bsdf())
    return ours.contents.parts[0].material, {key.removesuffix(".value"): value for key, value in parameters.items()}


@pytest.mark.parametrize(
    "surface",
    [
        *map(bsdf, ("dielectric", "thindielectric", "roughdielectric", "plastic", "roughplastic", "roughconductor")),
        bsdf("dielectric", int_ior="water", ext_ior="diamond", specular_transmittance=(0.9, 0.5, 0.2)),
        bsdf("thindielectric", int_ior=1.7, ext_ior="water ice", specular_reflectance=0.3),
        bsdf("roughdielectric", alpha_u=0.3, alpha_v=0.05, distribution="ggx", int_ior="amber"),
        bsdf("roughplastic", alpha=0.3, diffuse_reflectance=(0.1, 0.2, 0.3), int_ior="sodium chloride", ext_ior=1.1),
        bsdf("conductor", material="Au", specular_reflectance=(0.9, 0.8, 0.7)),
        bsdf("conductor", eta='<spectrum value="400:1, 700:2"/>', k='<spectrum value="3"/>'),
        bsdf("plastic", diffuse_reflectance='<spectrum value="400:0.1, 500:0.3, 600:0.7, 700:0.6"/>'),
    ],
)
def test_bsdfs_get_mitsubas_parameters_and_defaults(surface, write):
    material, theirs = material_and_parameters(write, surface)
    is_metal = material.kind == "metal"
    ours = {
        "eta": material.eta if is_metal else material.ior / (material.outside_ior or 1),
        "k": material.k,
        "alpha": material.roughness**2,
        "alpha_u": material.roughness**2,
        "alpha_v": (material.roughness_v or material.roughness) ** 2,
        "diffuse_reflectance": material.color,
        "specular_transmittance": material.color,
        "specular_reflectance": material.color if is_metal else material.specular_color,
    }
    for key, value in theirs.items():
        np.testing.assert_allclose(
            ours[key],
            np.ravel(value) * np.ones(np.size(ours[key])),
            rtol=0.02 if "spectrum" in surface else 1e-3,
            err_msg=key,
        )
    is_rough = "rough" in surface
    assert (material.roughness > 0) == is_rough and material.is_thin == ("thin" in surface)
    assert not is_rough or material.distribution == ("ggx" if "ggx" in surface else "beckmann")


@pytest.mark.parametrize("raw", [False, True])
def test_a_texture_of_one_value_is_its_luminance_and_alpha_is_a_square(raw, folder, write):
    mi, image = peers.mitsuba(), texture("bitmap", filename=str(folder / "ramp.png"), raw=raw)
    inner = bsdf("blendbsdf", bsdf("roughconductor", alpha=image), bsdf("diffuse"), weight=image)
    material = (
        read_scene(write("a.xml", scene(shape("rectangle", bsdf("mask", inner, opacity=image)))))
        .contents.parts[0]
        .material
    )
    theirs, point = mi.load_string(image.replace(" ", ' version="3.0.0" ', 1)), mi.SurfaceInteraction3f()
    for uv in np.random.default_rng(0).uniform(0.05, 0.95, (8, 2)):
        point.uv = uv.tolist()
        maps = material.alpha_texture, material.weight_texture, material.materials[0].roughness_texture
        ours = np.array([texels_at(each, uv[None])[0, each.channel] for each in maps])
        ours *= material.alpha, material.weight, material.materials[0].roughness
        np.testing.assert_allclose(ours ** [1, 1, 2], theirs.eval_1(point), atol=5e-3)


LOOKING = '<lookat origin="1, 2, 5" target="0, 0.3, 0" up="0.2, 1, 0"/>'
SENSORS = [
    *(("perspective", {"fov": 50.0, "fov_axis": axis}) for axis in ("x", "y", "diagonal", "smaller", "larger")),
    ("perspective", {}),
    ("perspective", {"focal_length": "28mm"}),
    ("perspective", {"fov": 30.0, "to_world": '<scale x="-1"/>' + LOOKING}),
    ("thinlens", {"fov": 30.0, "aperture_radius": 0.2, "focus_distance": 4.0}),
    ("orthographic", {"to_world": '<scale x="3" y="3"/>' + LOOKING}),
]


@pytest.mark.parametrize("size", [(40, 24), (20, 30)])
@pytest.mark.parametrize(("kind", "keys"), SENSORS)
def test_cameras_send_mitsubas_rays(kind, keys, size, write):
    film = plugin("film", "hdrfilm", width=size[0], height=size[1])
    marker = emitter("point", position=[1, 2, 3])
    ours, theirs = both(write("a.xml", scene(sensor(kind, film, **{"to_world": LOOKING} | keys), marker)))
    camera, aspect = ours.description.camera, size[0] / size[1]
    pose, mirror = (
        pose_camera(camera, ours.contents.parts, aspect),
        np.divide(ours.contents.lamps[0].position, [1, 2, 3]),
    )
    assert (ours.description.image.width, ours.description.image.height) == size
    assert mirror.tolist() == [-1 if '"-1"' in keys.get("to_world", "") else 1, 1, 1]
    for x, y in [(0.1, 0.2), (0.9, 0.6)]:
        ray, _ = theirs.sensors()[0].sample_ray(0, 0, [x, y], [1, 0.5])
        offset = pose.height * ((x - 0.5) * aspect * pose.right + (0.5 - y) * pose.up)
        origin, aim = (
            pose.position - camera.aperture * pose.right,
            pose.position + pose.focus_distance * (pose.forward + offset),
        )
        if kind == "orthographic":
            origin, aim = pose.position + offset, pose.position + offset + pose.forward
        np.testing.assert_allclose(unit(aim - origin), mirror * ray.d, atol=1e-5)
        np.testing.assert_allclose(np.cross(mirror * ray.o - origin, mirror * ray.d), 0, atol=1e-4)


def light_at(theirs, position):
    """The direction towards the light, and the irradiance from it."""
    mi = peers.mitsuba()
    point = mi.SurfaceInteraction3f()
    point.p = list(map(float, position))
    sample, value = theirs.emitters()[0].sample_direction(point, [0.5, 0.5])
    return np.array(sample.d), np.array(value)


@pytest.mark.parametrize(
    "light",
    [
        emitter("point", position=[1, 2, 3], intensity=(1, 2, 3)),
        emitter("point", to_world=TURNED, intensity='<spectrum value="2"/>'),
        emitter("point", position=[1, 0, 0], intensity='<spectrum value="400:0, 500:8, 600:15.6, 700:18.4"/>'),
        emitter("directional", direction=[1, -2, 0.5], irradiance=3.0),
        emitter("directional", to_world=LOOKING),
        emitter("spot", to_world=LOOKING, intensity=(4, 5, 6)),
        emitter("projector", to_world=LOOKING, fov=40.0, irradiance=(1, 2, 3), scale=2.0),
    ],
)
def test_lamps_shine_as_mitsubas(light, write):
    ours, theirs = both(write("a.xml", scene(light)))
    lamp, point = ours.contents.lamps[0], np.array([0, 0.3, 0])
    if lamp.type == "sun":
        found = -unit(np.array(lamp.direction)), lamp.irradiance
    else:
        found = unit(lamp.position - point), lamp.intensity / np.square(lamp.position - point).sum()
    np.testing.assert_allclose(found, light_at(theirs, point), rtol=0.015, atol=1e-5)
    assert lamp.type != "spot" or np.allclose(lamp.direction, -found[0])


def test_a_spot_has_mitsubas_cone_and_power(write):
    ours, theirs = both(write("a.xml", scene(emitter("spot", cutoff_angle=40.0, beam_width=25.0))))
    lamp, angles = ours.contents.lamps[0], np.radians(np.arange(0.25, 50, 0.5))
    inner, outer = np.cos(np.radians([lamp.inner_angle, lamp.angle]) / 2)
    own = ((np.cos(angles) - outer) / (inner - outer)).clip(0, 1) ** 2
    peer = np.array([light_at(theirs, [np.sin(angle), 0, np.cos(angle)])[1][0] for angle in angles])
    assert ((own > 0) == (peer > 0)).all() and own @ np.sin(angles) == pytest.approx(peer @ np.sin(angles), rel=1e-3)


def write_sky(path):
    u, v = np.meshgrid((np.arange(128) + 0.5) / 128, (np.arange(64) + 0.5) / 64)
    waves = [np.sin(np.pi * v) * np.sin(2 * np.pi * u), np.sin(np.pi * v) * np.cos(2 * np.pi * u), np.cos(np.pi * v)]
    write_image(path, (1 + 0.8 * np.dstack(waves)).astype(np.float32))


@pytest.mark.parametrize("steps", ["<scale/>", '<rotate y="1" angle="70"/>', TURNED, '<scale z="-1"/>'])
def test_an_environment_map_is_turned_as_in_mitsuba(steps, write, tmp_path):
    write_sky(tmp_path / "sky.exr")
    steps = steps.replace('<scale value="1.2"/>', "")
    ours, theirs = both(write("a.xml", scene(emitter("envmap", filename="sky.exr", scale=2.0, to_world=steps))))
    sky, point = ours.contents.sky, peers.mitsuba().SurfaceInteraction3f()
    height, width = sky.pixels.shape[:2]
    for direction in unit(np.random.default_rng(0).normal(size=(10, 3))):
        point.wi, (x, y) = (-direction).tolist(), positions_of(direction, height, width)
        own = sky.color * sky.pixels[int(y), int((x + sky.rotate / 360 * width) % width)]
        np.testing.assert_allclose(own, theirs.environment().eval(point), atol=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"to_world": '<rotate x="1" angle="-90"/>', "hour": 9.5, "minute": 10.0, "month": 2, "day": 28, "year": 2024},
        {"latitude": -33.9, "longitude": 18.4, "timezone": 2.0, "hour": 11.0, "month": 12},
        {"to_world": '<rotate x="1" angle="-90"/>', "sun_direction": [0.6, 0.8, 0]},
    ],
)
def test_the_sun_stands_where_mitsubas_does(keys, write):
    ours, theirs = both(write("a.xml", scene(emitter("sunsky", **keys))))
    parameters, sky = peers.mitsuba().traverse(theirs.environment()), ours.description.lights[0]
    np.testing.assert_allclose(sky.sun, parameters["sun_direction"], atol=5e-4)
    np.testing.assert_allclose(sky.up, np.array(parameters["to_world"].matrix)[:3, 2], atol=1e-6)


def test_a_grid_fills_the_box_that_mitsubas_does(write, tmp_path):
    mi, values = peers.mitsuba(), np.random.default_rng(0).random((3, 4, 5))
    grid = plugin(
        "volume",
        "gridvolume",
        filename=str(write_vol(tmp_path / "a.vol", values)),
        to_world=TURNED,
        filter_type="nearest",
    )
    smoke = medium("heterogeneous", name="interior", sigma_t=grid, scale=3.0, albedo=0.4)
    ours, theirs = both(write("a.xml", scene(plugin("integrator", "volpath"), shape("sphere", bsdf("null"), smoke))))
    (part,), point = ours.contents.parts, mi.MediumInteraction3f()
    for voxel in [(0, 0, 0), (2, 1, 4), (1, 3, 2)]:
        point.p = transform(part.matrix, np.add(voxel, 0.8) / values.shape).tolist()
        scattering, _, extinction = theirs.shapes()[0].interior_medium().get_scattering_coefficients(point)
        own = part.shape.values[voxel] * part.shape.density_at(part.matrix)
        np.testing.assert_allclose([own, own * part.shape.albedo], [extinction, scattering], rtol=1e-5)


def at(x, y, z, size=0.35):
    return f'<scale value="{size}"/><translate x="{x}" y="{y}" z="{z}"/>'


def stage(integrator, steps, *parts, inside=""):
    film = plugin("film", "hdrfilm", plugin("rfilter", "box"), width=48, height=32)
    view = steps + '<lookat origin="0, 1.6, 3.5" target="0, 0.35, 0" up="0, 1, 0"/>'
    floor = bsdf("twosided", bsdf("roughplastic", diffuse_reflectance=TEXTURES["checkerboard"], nonlinear=True))
    return scene(
        plugin("integrator", integrator, max_depth=7),
        sensor("perspective", film, inside, fov=42.0, to_world=view),
        shape("rectangle", floor, to_world='<rotate x="1" angle="-90"/><scale value="3"/>'),
        shape("disk", emitter("area", radiance=(6, 5, 3)), to_world='<rotate x="1" angle="90"/>' + at(1, 2.5, 1, 0.8)),
        emitter("envmap", filename="sky.exr", scale=0.4, to_world='<rotate z="1" angle="30"/>'),
        *parts,
    )


def surfaces():
    """Seen by a mirrored camera."""
    gold = bsdf("roughconductor", material="Au", alpha_u=0.4, alpha_v=0.1)
    tilted = bsdf(
        "normalmap",
        bsdf("diffuse"),
        normalmap=texture("bitmap", filename="tilt.png", raw=True),
        use_shadowing_function=False,
    )
    bumpy = bsdf("bumpmap", RAMP, bsdf("plastic"), scale=0.3, use_shadowing_function=False)
    leaf = bsdf("mask", bsdf("twosided", bsdf("diffuse", reflectance=RAMP)), opacity=RAMP)
    return stage(
        "volpath",
        '<scale x="-1"/>',
        shape(
            "sphere", bsdf("blendbsdf", gold, bsdf("diffuse", reflectance=RAMP), weight=0.3), to_world=at(-0.9, 0.4, 0)
        ),
        shape("cube", tilted, to_world=at(0, 0.3, 0.6, 0.25)),
        # It faces the camera: where a map turns the normal away from the viewer, each renderer has its own remedy.
        shape("rectangle", bsdf("twosided", bumpy), to_world='<rotate x="1" angle="-25"/>' + at(-0.7, 0.3, 1, 0.25)),
        shape("sphere", bsdf("roughdielectric", int_ior="water"), to_world=at(0.9, 0.4, 0.3)),
        shape("obj", leaf, filename="roof.obj", face_normals=True, to_world=at(0.2, 0.8, -0.6, 0.5)),
    )


def media(folder):
    write_vol(folder / "smoke.vol", plume((12, 16, 12)))
    grid = plugin(
        "volume", "gridvolume", filename="smoke.vol", to_world='<translate value="-0.5"/>' + at(0, 0.55, 0, 1)
    )
    smoke = medium("heterogeneous", name="interior", sigma_t=grid, scale=15.0, albedo=0.8)
    fog = medium(
        "homogeneous",
        plugin("phase", "hg", g=0.5),
        name="interior",
        sigma_t=(0.25, 0.5, 1),
        scale=4.0,
        albedo=(0.9, 0.7, 0.5),
    )
    return stage(
        "volpath",
        "",
        shape("cube", bsdf("null"), smoke, to_world=at(0, 0.55, 0, 0.5)),
        shape("sphere", bsdf("null"), fog, to_world=at(-1, 0.4, 0.2)),
        shape("sphere", bsdf("dielectric"), fog, to_world=at(1, 0.4, 0.2)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["surfaces", "media"])
def test_pictures_match_mitsubas_from_the_same_file(name, folder, write):
    write_sky(folder / "sky.exr")
    path = write("a.xml", surfaces() if name == "surfaces" else media(folder))
    theirs = peers.mitsuba().load_file(str(path))
    error = assert_same_blocks(
        pictures(path, (48, 32), 64), lambda seed: peers.mitsuba_image(theirs, 64, seed), 0.015, 8
    )
    print(f"{name}: {error:.2%}")
