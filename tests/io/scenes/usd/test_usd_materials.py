import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from usd_text import CUBE, SQUARE, ST, TWO_SQUARES, bound, bounds_of, layer, material, node, prim

from renderer.core.errors import InputError
from renderer.scene.loading import read_scene

PIXELS = np.arange(16).reshape(2, 2, 4) * 16
RGB = "color3f diffuseColor.connect = </m/image.outputs:rgb>"


def image(*inputs, name="image", file="a.png"):
    return node("UsdUVTexture", name, f"asset file = @{file}@", *inputs)


@pytest.fixture
def shaded(parts, write):
    """The material of a square with this surface shader."""
    write("a.png", PIXELS)

    def shaded(*inputs, shape=f"{SQUARE};{ST}", **options):
        (part,) = parts(material("m", *inputs, **options), prim("Mesh", "a", shape, bound("m")))
        return part.material

    return shaded


def test_the_metallic_workflow_and_its_defaults(shaded, caplog):
    plain = shaded()
    assert (plain.kind, plain.color, plain.roughness, plain.metallic, plain.ior) == (
        "principled",
        (0.18,) * 3,
        0.5,
        0,
        1.5,
    )
    inputs = "float metallic = 0.75", "float ior = 2", "float clearcoat = 0.5", "color3f emissiveColor = (1, 2, 3)"
    found = shaded(*inputs, "color3f specularColor = (1, 0, 0)", shape=f"{SQUARE}; bool doubleSided = 1")
    assert (found.metallic, found.ior, found.clearcoat, found.clearcoat_roughness) == (0.75, 2, 0.5, 0.01)
    assert found.emission == (1, 2, 3) and found.emits_both_sides and found.specular_color == (1, 1, 1)
    assert not caplog.text
    shaded("float sparkle = 1")
    assert "left out: the unknown input 'sparkle'" in caplog.text


def test_the_specular_workflow_states_the_reflectance_at_normal_incidence(shaded):
    found = shaded("int useSpecularWorkflow = 1", "color3f specularColor = (0.9, 0.5, 0)", "float metallic = 1")
    assert_allclose(np.multiply(found.specular_color, ((found.ior - 1) / (found.ior + 1)) ** 2), (0.9, 0.5, 0), 1e-6)
    assert found.metallic == 0


def test_opacity_is_glass_presence_or_a_mask(shaded):
    pane = shaded("float opacity = 0.25", "float ior = 1.4")
    assert [each.kind for each in pane.materials] == ["glass", "principled"] and (pane.weight, pane.alpha) == (0.25, 1)
    assert pane.materials[0].is_thin and pane.materials[0].color == (1, 1, 1)
    solid = shaded("float opacity = 0", "float ior = 1.4", shape=CUBE)
    assert (solid.kind, solid.is_thin, solid.ior) == ("glass", False, 1.4)
    assert shaded("float opacity = 0.25", 'token opacityMode = "presence"').alpha == 0.25
    leaf = shaded("float opacity.connect = </m/image.outputs:a>", "float opacityThreshold = 0.5", nodes=[image()])
    assert (leaf.alpha_texture.channel, leaf.alpha_cutoff) == (3, 0.5)


def test_textures_keep_their_channels_scale_bias_wrap_and_colour_space(shaded):
    nodes = [
        image("float4 scale = (0.5, 1, 1, 1)", 'token wrapS = "mirror"', 'token wrapT = "clamp"'),
        image("float4 scale = (1, -1, 1, 1)", "float4 bias = (0, 1, 0, 0)", name="gloss"),
        image('token sourceColorSpace = "raw"', name="raw"),
    ]
    others = "float roughness.connect = </m/gloss.outputs:g>", "color3f emissiveColor.connect = </m/raw.outputs:b>"
    found = shaded(RGB, *others, nodes=nodes)
    color, rough, glow = found.color_texture, found.roughness_texture, found.emission_texture
    assert (found.color, color.srgb, color.wrap) == ((0.5, 1, 1), True, ("mirror", "clamp"))
    assert (found.roughness, rough.channel, rough.gain[0], rough.bias[0], rough.srgb) == (1, 1, -1, 1, False)
    assert found.emission == (1, 1, 1) and not glow.srgb and (glow.pixels[..., :3] == PIXELS[..., 2:3]).all()


@pytest.mark.parametrize(
    ("inputs", "signs"), [((), 1), (("float4 scale = (2,-2,2,1)", "float4 bias = (-1,1,-1,0)"), (1, -1, 1))]
)
def test_normal_maps_decode_as_their_scale_and_bias_say(shaded, inputs, signs):
    found = shaded("normal3f normal.connect = </m/image.outputs:rgb>", nodes=[image(*inputs)]).normal_texture
    texel = np.array([0.75, 0.25, 1])
    assert_allclose(2 * (texel * found.gain + found.bias) - 1, (2 * texel - 1) * signs)


def test_a_transform_and_a_second_set_of_coordinates_through_a_graph_and_an_interface(parts, write):
    write("a.png", PIXELS)
    turn = "float2 in.connect = </m/graph/uv.outputs:result>", "float rotation = 90", "float2 scale = (2, 3)"
    graph = prim(
        "NodeGraph",
        "graph",
        "float outputs:rough.connect = </m/graph/image.outputs:r>",
        node("UsdPrimvarReader_float2", "uv", "token varname.connect = </m.inputs:set>"),
        node("UsdTransform2d", "turn", *turn, "float2 translation = (10, 20)"),
        image("float2 st.connect = </m/graph/turn.outputs:result>"),
    )
    nodes = ['token inputs:set = "other"', graph, image()]
    other = 'float2[] primvars:other = [(1, 1)] (interpolation = "constant")'
    (part,) = parts(
        material("m", RGB, "float roughness.connect = </m/graph.outputs:rough>", nodes=nodes),
        prim("Mesh", "a", SQUARE, ST, other, bound("m")),
    )
    assert (part.material.color_texture.uv_set, part.material.roughness_texture.uv_set) == (0, 1)
    assert_allclose(part.shape.uvs, part.shape.positions[:, :2])
    assert_allclose(part.material.roughness_texture.transform @ (*part.shape.second_uvs[0], 1), (7, 22), 1e-6)


def test_black_surrounds_an_image_only_where_the_mesh_leaves_it(shaded):
    nodes = [image('token wrapS = "black"', 'token wrapT = "black"')]
    assert shaded(RGB, nodes=nodes).color_texture.pixels.shape == (2, 2, 4)
    found = shaded(RGB, nodes=nodes, shape=f"{SQUARE};{ST.replace('(1,', '(3,')}").color_texture
    assert found.wrap == ("clamp", "clamp") and not found.pixels[:, [0, 3]].any()
    assert_allclose(found.transform @ [[0, 1], [0, 1], [1, 1]], [[0.25, 0.75], [0, 1]])


def test_each_udim_tile_has_its_image(parts, write):
    write("t.1001.png", PIXELS), write("t.1012.png", PIXELS // 2)
    uvs = [(0, 0), (1, 0), (1, 1), (0, 1), (1, 1), (2, 1), (2, 2), (1, 2)]
    mesh = prim("Mesh", "a", TWO_SQUARES, f'float2[] primvars:st = {uvs} (interpolation = "faceVarying")', bound("m"))
    found = parts(material("m", RGB, nodes=[image(file="t.<UDIM>.png")]), mesh)
    assert len(found) == 2
    for x, part in enumerate(found):
        texture = part.material.color_texture
        assert bounds_of(part)[0, 0] == x and (texture.pixels == PIXELS // (x + 1)).all()
        assert_allclose(
            part.shape.uvs @ texture.transform[:, :2].T + texture.transform[:, 2], part.shape.positions[:, :2] - (x, 0)
        )


@pytest.mark.parametrize(("file", "cause"), [("gone.png", "not found"), ("stage.usda", "not an image")])
def test_a_texture_that_cannot_be_read_gives_its_fallback_and_is_named(shaded, caplog, file, cause):
    assert shaded(RGB, nodes=[image("float4 fallback = (1, 0, 1, 1)", file=file)]).color == (1, 0, 1)
    assert f"the texture '{file}' ({cause}" in caplog.text


def test_a_package_serves_as_a_scene_and_as_an_object(write, tmp_path):
    stage = layer(
        material("m", RGB, nodes=[image(file="./maps/a.png")]),
        prim("Mesh", "a", SQUARE, ST, bound("m")),
        prim("Sphere", "b"),
        prim("DistantLight", "sun", "float inputs:intensity = 2; bool inputs:normalize = 1"),
        prim("Camera", "eye"),
        head='upAxis = "Z"',
    )
    with zipfile.ZipFile(path := tmp_path / "chair.usdz", "w") as package:
        package.writestr("chair.usda", stage)
        package.writestr("maps/a.png", write("elsewhere/b.png", PIXELS).read_bytes())
    for source in (path, {"objects": [{"file": path}], "camera": {"from_file": "eye"}}):
        scene = read_scene(source)
        part, (sun,) = scene.contents.parts[0], scene.contents.lamps
        assert (part.material.color_texture.pixels == PIXELS).all() and len(scene.contents.parts) == 2
        assert_allclose(bounds_of(part), [[0, 0, -0.01], [0.01, 0, 0]])
        assert (sun.direction, sun.irradiance) == ((0, -1, 0), (2, 2, 2))
        assert_allclose(scene.description.camera.up, (0, 0, -1))


def test_other_surfaces_come_by_their_nearest_values_with_a_notice(shaded, caplog):
    inputs = "color3f base_color = (1, 0.5, 0)", "float base = 0.5", "float metalness = 1", "float coat = 1"
    found = shaded(*inputs, kind="ND_standard_surface_surfaceshader", context="mtlx:")
    assert (found.color, found.metallic, found.roughness, found.clearcoat) == ((0.5, 0.25, 0), 1, 0.2, 1)
    found = shaded("asset diffuse_texture = @a.png@", "float metallic_constant = 1", kind="OmniPBR", context="mdl:")
    assert found.color_texture.srgb and (found.color, found.metallic, found.emission) == ((1, 1, 1), 1, (0, 0, 0))
    assert shaded(kind="Exotic", shape=f"{SQUARE}; color3f[] primvars:displayColor = [(0, 1, 0)]").color == (0, 1, 0)
    assert all(name in caplog.text for name in ("standard_surface", "OmniPBR", "'Exotic' surfaces by displayColor"))


DOCUMENT = """<materialx version="1.38" fileprefix="maps/">
<nodegraph name="graph"><input name="tint" type="color3" value="1, 0.5, 0.25"/>
<image name="wood" type="color3"><input name="file" type="filename" value="a.png" colorspace="lin_rec709"/></image>
<multiply name="tinted" type="color3">
<input name="in1" type="color3" nodename="wood"/><input name="in2" type="color3" interfacename="tint"/></multiply>
<output name="color" type="color3" nodename="tinted"/></nodegraph>
<open_pbr_surface name="shader" type="surfaceshader"><input name="specular_roughness" type="float" value="0.75"/>
<input name="base_color" type="color3" nodegraph="graph" output="color"/></open_pbr_surface>
<surfacematerial name="oak" type="material"><input name="surfaceshader" type="surfaceshader" nodename="shader"/>
</surfacematerial></materialx>"""
USES_DOCUMENT = (
    prim("Scope", "looks", head="references = @looks/oak.mtlx@</MaterialX/Materials>"),
    prim("Mesh", "a", SQUARE, ST, bound("looks/oak")),
)


def test_a_materialx_document_can_be_referenced(parts, write):
    write("looks/oak.mtlx", DOCUMENT), write("looks/maps/a.png", PIXELS)
    found = parts(*USES_DOCUMENT)[0].material
    assert (found.color, found.roughness, found.color_texture.srgb) == ((1, 0.5, 0.25), 0.75, False)
    assert (found.color_texture.pixels == PIXELS).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "line 1: XML entities"),
        ("<a>" * 100, "line 1: the limits are"),
        (DOCUMENT.replace("0.75", "rough"), "line 7: the value"),
        (DOCUMENT.replace("</image>", ""), "line 6: mismatched tag"),
    ],
)
def test_a_bad_materialx_document_is_refused_with_its_line(parts, write, text, cause):
    write("looks/oak.mtlx", text)
    with pytest.raises(InputError, match=f"oak.mtlx, {cause}"):
        parts(*USES_DOCUMENT)


def test_a_model_keeps_texture_coordinates_that_its_own_material_does_not_use(write):
    (part,) = read_scene({"objects": [{"file": write("a.usda", layer(prim("Mesh", "a", SQUARE, ST)))}]}).contents.parts
    assert_allclose(part.shape.uvs, part.shape.positions[:, :2])
