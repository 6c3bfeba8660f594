"""Mitsuba's XML: its language, what only version 0.6 has, the notice, and bad input."""

import random
import re
import time
import zlib

import numpy as np
import pytest
from mitsuba_xml import bsdf, emitter, medium, plugin, scene, sensor, serialized, shape, texture
from subjects import ROOT

from renderer.core.errors import InputError
from renderer.core.model import Mesh
from renderer.core.texels import texels_at
from renderer.io.scenes.mitsuba import markup, shapes
from renderer.io.scenes.mitsuba.reading import read
from renderer.scene.loading import read_scene

LIGHT, VOLPATH = emitter("constant"), plugin("integrator", "volpath")
TRIANGLE = Mesh(np.eye(3), np.array([[0, 1, 2]]), np.ones((3, 3)), np.eye(3, 2), np.full((3, 4), 0.25))


@pytest.fixture
def load(write):
    return lambda *parts, version="3.0.0": read_scene(write("a.xml", scene(*parts, LIGHT, version=version)))


@pytest.fixture
def material(load):
    return lambda *inner, version="0.6.0": load(shape("rectangle", *inner), version=version).contents.parts[0].material


def test_parameters_take_their_first_default_and_the_longest_name(load):
    defaults = [("r", 1), ("r", 7), ("r2", 3), ("kind", "sphere"), ("twice", "$r$r")]
    ball = '<shape type="$kind" id="\\$r"><point name="center" value="$r2, $r.5, $twice"/></shape>'
    (placed,) = load(*(f'<default name="{a}" value="{b}"/>' for a, b in defaults), ball).description.objects
    assert (placed.type, placed.center, placed.name) == ("sphere", (3, 1.5, 11), "$r")


def test_includes_share_ids_and_parameters_and_keep_their_own_version_and_folder(write):
    write("parts/red.png", np.full((1, 1, 3), [255, 0, 0]))
    write("far/away/Ball.serialized", serialized([TRIANGLE]))
    red = bsdf("plastic", id="red", intIOR="$ior", diffuseReflectance=texture("bitmap", filename="red.png"))
    included = [write("parts/old.xml", scene(red, '<default name="size" value="2"/>', version="0.5.0"))]
    included += [write("parts/one.xml", '<texture type="checkerboard" version="3.0.0"/>')]
    path = write(
        "a.xml",
        scene(
            '<default name="ior" value="water"/><path value="far/away"/>',
            shape("serialized", '<ref id="later"/>', filename="ball.serialized"),
            '<include filename="parts\\old.xml"/><alias id="red" as="later"/>',
            shape(
                "cube",
                bsdf("diffuse", '<include name="reflectance" filename="parts/one.xml"/>'),
                to_world='<scale value="$size"/>',
            ),
        ),
    )
    first, second = read_scene(path).contents.parts
    assert first.material.ior == pytest.approx(1.333 / 1.000277) and first.material.color_texture.pixels[0, 0, 0] == 255
    assert second.material.color_texture.nearest and second.matrix[0, 0] == 2
    assert set(included) < set(read(path).included)


def test_what_mitsubas_own_parser_tolerates_is_read_with_the_right_lines(write):
    text = '\n <?xml version="1.0"?>\n<!-- a -- b\n-->' + scene(shape("cube", id="salt & pepper &amp; é"), LIGHT)
    for encoding in ("utf-8-sig", "utf-16", "latin-1"):
        source = read(write("a.xml", text.encode(encoding)))
        assert source.values["objects"][0]["name"] == "salt & pepper & é"
        assert source.where(("objects", 0)).endswith("a.xml, line 5")


@pytest.mark.parametrize(
    ("value", "color"),
    [
        ('<srgb value="#ff8000"/>', (1, 0.2159, 0)),
        ('<srgb value="0.5"/>', (0.214,) * 3),
        ('<rgb value="#ff0033"/>', (1, 0, 0.2)),
        ('<spectrum value="2"/>', (2, 2, 2)),
        ('<spectrum value="1, 2, 3"/>', (1, 2, 3)),
        ('<spectrum filename="flat.spd"/>', (1.205, 0.948, 0.909)),  # the CIE's illuminant E
    ],
)
def test_colours_of_version_0_6(value, color, material, write):
    write("flat.spd", "# flat\n300 1\n900 1\n")
    assert material(emitter("area", radiance=value)).emission == pytest.approx(color, rel=5e-3)


def test_a_black_body_has_plancks_radiance_in_both_spellings(material):
    old = material(emitter("area", radiance='<blackbody temperature="6500K" scale="0.5"/>')).emission
    new = material(
        emitter("area", radiance=plugin("spectrum", "blackbody", temperature=6500.0)), version="3.0.0"
    ).emission
    at_555_nm = 1.191e20 / 555**5 / np.expm1(1.4388e7 / (555 * 6500))
    assert new == pytest.approx(np.multiply(old, 2)) and new == pytest.approx([at_555_nm] * 3, rel=0.06)


def test_old_textures_are_scaled_and_then_offset(material, write):
    write("a.png", np.arange(48).reshape(4, 4, 3) * 5)
    image = texture("bitmap", filename="a.png", uscale=2.0, uoffset=0.25, voffset=0.5, gamma=1.0, filterType="nearest")
    found = material(bsdf("diffuse", reflectance=texture("scale", image, scale=(1, 0.5, 2))))
    # (0.2, 0.1) leads to column 2 and row 2.
    assert texels_at(found.color_texture, np.array([[0.2, 0.1]]))[0] * 255 == pytest.approx([150, 77.5, 320])
    masked = material(
        bsdf("mask", bsdf("diffuse"), opacity=texture("bitmap", filename="a.png", channel="b", gamma=1.0))
    )
    assert masked.alpha_texture.pixels[0, :, masked.alpha_texture.channel].tolist() == [10, 25, 40, 55]
    grid = material(bsdf("diffuse", reflectance=texture("gridtexture", lineWidth=0.1))).color_texture
    assert texels_at(grid, np.array([[0.5, 0.05], [0.5, 0.15], [0.95, 0.5]]))[:, 0] == pytest.approx([0.4, 0.2, 0.4])


def shares(material, share=1.0):
    """Of each material in a mix: its kind, and its colour times its share."""
    if not material.materials:
        return [(material.kind, *np.round(share * np.array(material.color), 4))]
    return shares(material.materials[0], share * (1 - material.weight)) + shares(
        material.materials[1], share * material.weight
    )


def test_sums_of_lobes_keep_each_lobes_reflectance(material):
    for kind in ("phong", "ward"):
        found = material(bsdf(kind, diffuseReflectance=(0.5, 0.1, 0), specularReflectance=0.3))
        assert shares(found) == [("diffuse", 0.5, 0.1, 0), ("metal", 0.3, 0.3, 0.3)]
    parts = [bsdf("diffuse", reflectance=tuple(color)) for color in np.eye(3)]
    mixed = shares(material(bsdf("mixturebsdf", *parts, weights="0.1, 0.2, 0.4")))
    assert np.sum([each[1:] for each in mixed], axis=0) == pytest.approx([0.1, 0.2, 0.4])


def test_masks_move_out_of_a_blend_and_null_is_a_mask(material):
    red = bsdf("mask", bsdf("diffuse", reflectance=(1, 0, 0)), opacity=0.5)
    found = material(bsdf("blendbsdf", red, bsdf("diffuse", reflectance=(0, 1, 0)), weight=0.2))
    assert shares(found, found.alpha) == [("diffuse", 0.4, 0, 0), ("diffuse", 0, 0.2, 0)]
    assert material(bsdf("blendbsdf", bsdf("diffuse"), bsdf("null"), weight=0.2)).alpha == pytest.approx(0.8)
    holes = material(bsdf("blendbsdf", bsdf("diffuse"), bsdf("null"), weight=texture("checkerboard")))
    assert holes.alpha * texels_at(holes.alpha_texture, np.array([[0.1, 0.1]]))[0, 0] == pytest.approx(0.6)


def test_other_bsdfs_become_their_nearest_material(material):
    assert material(bsdf("conductor")).k[0] == pytest.approx(3.91, abs=0.02)  # copper
    coated = material(bsdf("roughcoating", bsdf("diffuse", reflectance=0.6), alpha=0.25, intIOR=1.7, extIOR=1.0))
    assert (coated.kind, coated.ior, coated.roughness, coated.color[0]) == ("plastic", 1.7, 0.5, 0.6)
    paper = material(bsdf("difftrans", transmittance=0.7))
    assert (paper.diffuse_transmission, paper.diffuse_transmission_color[0], paper.specular) == (1, 0.7, 0)
    thin = material(bsdf("principledthin", diff_trans=1.0, spec_trans=0.3), version="3.0.0")
    assert (thin.is_thin, thin.diffuse_transmission, thin.transmission) == (True, 0.5, 0.3)
    brushed = material(bsdf("principled", anisotropic=0.5, roughness=0.4, specular=0.5, clearcoat=1.0), version="3.0.0")
    across = brushed.roughness**2
    along = across + (1 - across) * brushed.anisotropy**2
    assert (along * across, across / along, brushed.ior, brushed.clearcoat) == pytest.approx((0.4**4, 0.55, 1.5, 0.25))


def test_an_old_obj_brings_its_materials_or_takes_them_by_name(load, write):
    write("a.mtl", "newmtl RedPaint\nKd 1 0 0\nnewmtl blue\nKd 0 0 1\n")
    faces = "usemtl unused\nusemtl RedPaint\nf 1 2 3\nusemtl blue\nf 1 3 2\nf 2 3 1\n"
    write("a.obj", f"mtllib a.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\n{faces}")

    def colors(*inner, version="0.5.0"):
        parts = load(shape("obj", *inner, filename="a.obj"), version=version).contents.parts
        return {len(part.shape.faces): part.material.color for part in parts}

    assert colors() == {1: (1, 0, 0), 2: (0, 0, 1)} and colors(version="3.0.0") == {3: (0.5,) * 3}
    named = [bsdf("diffuse", name=name, reflectance=grey) for name, grey in (("blue", 0.2), ("RedPaint", 0.1))]
    assert colors(*named) == {1: (0.1,) * 3, 2: (0.2,) * 3}


def test_old_media_and_subsurface_scattering(load):
    def inside(*inner):
        return load(VOLPATH, shape("cube", *inner), version="0.6.0").contents.parts[0].material

    fog = inside(
        medium("homogeneous", plugin("phase", "hg", g=0.3), name="interior", sigmaS=(1, 2, 3), sigmaA=1.0, scale=2.0)
    )
    assert (fog.kind, fog.medium.density, fog.medium.anisotropy) == ("boundary", (4, 6, 8), 0.3)
    assert fog.medium.albedo == pytest.approx((1 / 2, 2 / 3, 3 / 4))
    marble = inside(plugin("subsurface", "dipole", material="Marble"))
    assert (marble.kind, marble.ior) == ("glass", 1.5) and marble.medium.density[0] == pytest.approx(219.21)


def test_the_sensors_medium_fills_the_scene_unless_a_shape_holds_it(load, caplog):
    fog, eye = medium("homogeneous", id="fog", sigma_t=2.0), sensor("perspective", '<ref id="fog"/>')
    inside, outside = (
        shape("cube", bsdf("null"), f'<ref name="{side}" id="fog"/>') for side in ("interior", "exterior")
    )
    filled = load(VOLPATH, fog, eye, outside).description
    assert filled.medium.density == (2, 2, 2) and not filled.materials[filled.objects[0].material].medium
    held = load(VOLPATH, fog, eye, inside).description
    assert held.medium is None and held.materials[held.objects[0].material].medium.density == (2, 2, 2)
    assert load(VOLPATH, fog, outside).description.objects[0].flip and not caplog.messages
    blind = load(plugin("integrator", "path"), fog, eye, inside).description
    assert blind.medium is None and not blind.objects and "media" in caplog.text


def test_an_old_sun_and_sky_are_one_light_with_y_up_and_north_at_minus_z(write):
    noon = {"latitude": 50.0, "longitude": 0.0, "timezone": 0.0, "hour": 12.0, "minute": 7.5, "month": 3, "day": 20}
    parts = emitter("sun", scale=2.0, sunRadiusScale=4.0, **noon), emitter("sky", scale=3.0, **noon)
    (sky,) = read(write("a.xml", scene(*parts, version="0.5.0"))).values["lights"]
    assert (sky["sun_scale"], sky["sky_scale"], sky["angle"], sky["up"]) == (2, 3, 4 * 0.5358, [0, 1, 0])
    assert sky["sun"] == pytest.approx([0, np.cos(np.radians(50)), np.sin(np.radians(50))], abs=0.005)


def test_film_sampler_and_depth(load):
    film = plugin("film", "ldrfilm", plugin("rfilter", "tent"), width=30, height=20, exposure=1.5, banner=False)
    eye = sensor("perspective", film, plugin("sampler", "sobol", sampleCount=9))
    found = load(plugin("integrator", "path", maxDepth=5), eye, version="0.5.0").description
    image = found.image
    assert (image.samples, image.filter, image.exposure, image.tonemap, found.integrator.bounces) == (
        9,
        "tent",
        1.5,
        "clip",
        4,
    )
    assert load(plugin("integrator", "aov", plugin("integrator", "direct"))).description.integrator.bounces == 1
    assert load(plugin("integrator", "path", max_depth=-1)).description.integrator.bounces > 1000


def test_all_that_is_lost_is_named_in_one_notice(load, caplog):
    load(bsdf("hair", id="never used"), shape("cube", bsdf("twosided", bsdf("diffuse"))), sensor("perspective"))
    assert not caplog.messages
    load(
        shape("cube", bsdf("measured", filename="a.bsdf"), colour=1.0, to_world="<scale/>"), shape("sdfgrid"), "<hide/>"
    )
    (message,) = caplog.messages
    assert re.search(
        r"approximated: .*'measured'.*left out: 'colour' of the shape 'cube', .*'sdfgrid', .*'hide'", message
    )


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('shape type="cube"/>', "the text within the 'scene' of line 1"),
        (shape("cube", '<transform name="to_world">1 0 0 5</transform>'), "the text within the 'transform'"),
        (shape("cube", bsdf("roughconductor", alpha=4.0)), "a roughness above 1 as 1"),
    ],
)
def test_stray_text_and_a_value_that_is_clamped_are_named(load, caplog, text, named):
    load(text)
    assert named in caplog.text


def test_an_obj_that_only_speaks_of_normals_gets_smooth_ones(load, write):
    write("a.obj", "# no vn lines\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    normals = load(shape("obj", filename="a.obj")).contents.parts[0].shape.normals
    assert np.sign(normals).tolist() == [[0, 0, 1]] * 3


def chain(link, count):
    return bsdf("diffuse", id="b0") + "".join(link(f'<ref id="b{k}"/>', f"b{k + 1}") for k in range(count))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<shape type="cube"></bsdf>', "the <shape> of line 3 is not closed"),
        (shape("cube", to_world='<scale value="2"><translate x="1"/></scale>'), "nothing can stand inside <scale>"),
        ("<shape/>", "needs the attribute `type`"),
        ('<shape type="$kind"/>', r"'\$kind' has no value"),
        (shape("cube", '<ref id="nothing"/>'), "nothing has the id 'nothing'"),
        (shape("cube", id="a") * 2, "is taken already, at .*line 3"),
        (shape("obj", filename="missing.obj"), "no file 'missing.obj'"),
        (shape("obj", filename="//host/share/a.obj"), "no file"),
        (shape("serialized", filename="one.serialized", shape_index=1), "one.serialized: has 1 shapes"),
        (shape("ply", filename="one.serialized"), "one.serialized: unknown model type"),
        (shape("sphere", radius="big"), "should be given as <float>"),
        (shape("sphere", '<float name="radius" value="nan"/>'), "'nan' is not a usable number"),
        (shape("sphere", '<float name="radius" value="1"/>', radius=2.0), "given twice"),
        (shape("cube", to_world='<translate X="1"/>'), "no attribute 'X'"),
        (shape("cube", to_world='<matrix value="1 0 0 0 0 1 0 0 0 0 1 0 5 0 0 1"/>'), "row by row"),
        (shape("cube", to_world='<lookat origin="0 0 0" target="0 1 0" up="0 1 0"/>'), "along its own `up`"),
        (shape("cube", bsdf("dielectric", int_ior="cheese")), "'cheese', and should be a number or one of"),
        (shape("cube", bsdf("conductor", material="cheese")), "name of a metal"),
        (shape("cube", bsdf("diffuse", reflectance=(1, 2))), "needs 1 or 3 numbers"),
        (shape("instance"), "needs a <ref> to a shapegroup"),
        (sensor("perspective", fov=190.0), "between 0 and 180"),
        ('<include filename="a.xml"/>', "includes itself"),
        (bsdf("twosided", '<ref id="a"/>', id="a"), "refers to itself"),
        ('<bsdf type="twosided">' * 70 + "</bsdf>" * 70, "nested deeper than the limit"),
        (chain(lambda inner, name: bsdf("twosided", inner, id=name), 2000), "nested deeper than the limit"),
        (chain(lambda inner, name: bsdf("blendbsdf", inner, inner, id=name), 40), "expand to more than the limit"),
        (
            '<default name="a0" value="xxxxxxxx"/>'
            + "".join(f'<default name="a{k + 1}" value="{f"$a{k} " * 9}"/>' for k in range(30)),
            "larger than the limit",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_is_refused_with_its_file_and_line(text, cause, write, monkeypatch):
    monkeypatch.setattr(markup, "MAX_BYTES", 2**20)
    write("one.serialized", serialized([TRIANGLE]))
    with pytest.raises(InputError, match=rf"a\.xml, line 3: .*{cause}"):
        read_scene(write("a.xml", scene(LIGHT, text)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not valid XML"),
        ("<html/>", "not a Mitsuba scene"),
        ("<scene/>", "needs the attribute `version`"),
        (scene(version="4.0.0"), "only those up to 3"),
        ('<!DOCTYPE scene [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>' + scene(), "may not declare XML entities"),
        ('<!DOCTYPE scene [<!ENTITY a SYSTEM "secret.txt">]>' + scene("&a;"), "may not declare XML entities"),
    ],
)
def test_other_xml_and_entities_are_refused(text, cause, write):
    with pytest.raises(InputError, match=rf"a\.xml, line 1: .*{cause}"):
        read_scene(write("a.xml", text))


def test_includes_and_instances_have_limits(write, monkeypatch):
    for level in range(20):
        write(f"{level}.xml", scene(*[f'<include filename="{level + 1}.xml"/>'] * 4))
    write("20.xml", scene())
    with pytest.raises(InputError, match=r"16\.xml, line 2: includes are nested deeper"):
        read_scene(write("0.xml", scene('<include filename="1.xml"/>')))
    monkeypatch.setattr(markup, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="larger than the limit"):
        read_scene(write("0.xml", scene('<include filename="8.xml"/>')))
    monkeypatch.setattr(shapes, "MAX_PLACED", 99)
    group = shape("shapegroup", *[shape("cube")] * 10, id="g")
    with pytest.raises(InputError, match="line 2: has 100 shapes with their instances"):
        read_scene(write("a.xml", scene(group, *[shape("instance", '<ref id="g"/>')] * 10)))


def outcomes_of(paths):
    seen = set()
    for path in paths:
        began = time.process_time()
        try:
            read_scene(path)
            seen.add("read")
        except InputError as error:
            assert str(path.parent) in str(error) and str(error).isprintable()
            seen.add("refused")
        assert time.process_time() - began < 5
    return seen


def rich_scene(version):
    image = texture("bitmap", filename="a.png", to_uv='<scale x="2"/><rotate z="1" angle="9"/>', wrap_mode="clamp")
    metal = bsdf("roughconductor", alpha=image, eta='<spectrum value="400:1, 700:2"/>', k=(1, 2, 3))
    fog = medium("homogeneous", plugin("phase", "hg", g=0.5), name="interior", sigma_t=2.0, albedo=0.5, scale=1.0)
    return scene(
        '<default name="n" value="8"/><include filename="b.xml"/>' + plugin("integrator", "volpath", max_depth=4),
        sensor(
            "thinlens",
            plugin("film", "hdrfilm", '<integer name="width" value="$n"/>'),
            fov=40.0,
            focus_distance=2.0,
            aperture_radius=0.1,
            to_world='<lookat origin="0 0 5" target="0 0 0"/>',
        ),
        bsdf(
            "mask",
            bsdf("bumpmap", image, bsdf("blendbsdf", metal, bsdf("phong", exponent=9.0), weight=0.3)),
            id="m",
            opacity=0.5,
        ),
        shape("shapegroup", shape("serialized", '<ref id="m"/>', filename="a.serialized", shape_index=1), id="g"),
        shape("instance", '<ref id="g"/>', to_world='<matrix value="1 0 0 0 1 0 0 0 1"/>') * 2,
        shape("sphere", bsdf("dielectric", int_ior=1.4), fog, radius=0.5, center=[0, 1, 0]),
        shape(
            "rectangle",
            bsdf("principled", anisotropic=0.5, sheen=0.5, specular=0.5),
            emitter("area", radiance=(1, 2, 3)),
        ),
        shape("cube", bsdf("coating", bsdf("mixturebsdf", metal, bsdf("diffuse"), weights="0.2 0.3"), thickness=1.0)),
        emitter("spot", cutoff_angle=30.0, beam_width=10.0) + emitter("directional", direction=[0, 1, 0]),
        version=version,
    )


@pytest.fixture
def rich_files(write):
    write("a.png", np.arange(12).reshape(2, 2, 3))
    write("b.xml", scene(bsdf("null")))
    return write("a.serialized", serialized([TRIANGLE, TRIANGLE]))


@pytest.mark.parametrize("version", ["0.6.0", "3.0.0"])
def test_any_mutation_gives_a_scene_or_an_input_error(version, rich_files, write, mutations):
    """Most changed bytes only break the XML, so values, types and tags are also swapped for others."""
    text, chance = rich_scene(version), random.Random(0)
    assert outcomes_of([write("a.xml", text)]) == {"read"}
    spans = [found.span(1) for found in re.finditer(r'="([^"]*)"', text)]
    words = [text[a:b] for a, b in spans] + ["", "0", "-1", "1e30", "1e-300", "0 0 0", "-1 2 1e29", "1:2:3", ":"] * 12
    swapped = [text[:a] + chance.choice(words) + text[b:] for a, b in chance.choices(spans, k=120)]
    assert outcomes_of(write("a.xml", each) for each in [*swapped, *mutations(text.encode(), 60)]) == {
        "read",
        "refused",
    }


def test_any_mutation_of_a_serialized_mesh_gives_a_scene_or_an_input_error(rich_files, write, mutations):

    path = write("a.xml", scene(shape("serialized", filename="a.serialized"), LIGHT))
    whole = rich_files.read_bytes()
    inflated = zlib.decompressobj().decompress(whole[4:])
    contents = [*mutations(whole, 60), *(whole[:4] + zlib.compress(each) for each in mutations(inflated, 120))]
    assert outcomes_of(write("a.serialized", each) and path for each in contents) == {"read", "refused"}


@pytest.mark.parametrize("room", ["classroom", "living-room"])
def test_a_room_in_version_0_5_is_the_room_in_version_3(room, data, write):
    folder = data / "rooms" / room
    found = (folder / "scene_as_found.xml.txt").read_text()
    path = write("a.xml", re.sub(r"(<scene[^>]*>)", lambda tag: f'{tag[1]}<path value="{folder}"/>', found))
    old, new = read(path).values, read(folder / "scene.xml").values
    assert (old["objects"], old["camera"], old["integrator"]) == (new["objects"], new["camera"], new["integrator"])
    # What exists only in memory is named after its scene file.
    assert repr(old["materials"]).replace(path.as_posix(), (folder / "scene.xml").as_posix()) == repr(new["materials"])
    for key in new["lights"][0].keys() - {"ground_albedo"}:
        wanted = new["lights"][0][key]
        assert old["lights"][0][key] == (pytest.approx(wanted, rel=1e-3) if key == "angle" else wanted)


def test_the_product_never_imports_mitsuba():
    sources = [path for top in ("renderer", "kernels") for path in (ROOT / top).rglob("*.py")]
    assert not [path for path in sources if re.search(r"(?m)^\s*(import|from) mitsuba", path.read_text("utf-8"))]
