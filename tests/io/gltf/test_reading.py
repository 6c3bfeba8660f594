import base64
import copy
import json
import random
import struct

import DracoPy
import numpy as np
import pytest
from fixtures import picture

import renderer
from renderer.io.meshes.reading import read_model

POSITIONS = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]
UVS = [[0, 0], [65535, 0], [0, 65535], [65535, 65535]]
# Four interleaved vertices of 20 bytes, three indices and a pad, then one position for a sparse accessor.
BUFFER = b"".join(
    struct.pack("<3f2H4B", *position, *uv, 255, 51, 0, 102) for position, uv in zip(POSITIONS, UVS, strict=True)
) + struct.pack("<4B3f", 0, 1, 2, 0, 7, 8, 9)
SPARSE = {
    "count": 1,
    "indices": {"bufferView": 1, "byteOffset": 1, "componentType": 5121},
    "values": {"bufferView": 1, "byteOffset": 4},
}


def document(primitive=None, material=None, **overrides):
    normalized = {"bufferView": 0, "count": 4, "normalized": True}
    primitive = {"attributes": {"POSITION": 0, "TEXCOORD_0": 1, "COLOR_0": 2}, "indices": 3} | (primitive or {})
    return {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [primitive if material is None else primitive | {"material": 0}]}],
        "materials": [material or {}],
        "textures": [{"source": 0, "sampler": 0}],
        "samplers": [{"wrapS": 33071, "wrapT": 33648, "magFilter": 9728}],
        "images": [{"uri": "my%20map.png"}],
        "buffers": [{"uri": "data:application/octet-stream;base64," + base64.b64encode(BUFFER).decode()}],
        "bufferViews": [
            {"buffer": 0, "byteLength": 80, "byteStride": 20},
            {"buffer": 0, "byteOffset": 80, "byteLength": 16},
        ],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "type": "VEC3", "count": 4},
            normalized | {"byteOffset": 12, "componentType": 5123, "type": "VEC2"},
            normalized | {"byteOffset": 16, "componentType": 5121, "type": "VEC4"},
            {"bufferView": 1, "componentType": 5121, "type": "SCALAR", "count": 3},
            {"bufferView": 0, "componentType": 5126, "type": "VEC3", "count": 4, "sparse": SPARSE},
        ],
    } | overrides


def gltf(*arguments, **overrides):
    return json.dumps(document(*arguments, **overrides))


def glb():
    text = gltf(buffers=[{"byteLength": len(BUFFER)}]).encode()
    text += b" " * (-len(text) % 4)
    chunks = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(BUFFER), b"BIN\0") + BUFFER
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


@pytest.fixture(autouse=True)
def files_beside_the_model(write):
    write("my map.png", np.full((1, 1, 4), 90))
    write("my data.bin", BUFFER)


@pytest.mark.parametrize(
    "content", [gltf(), glb(), gltf(buffers=[{"uri": "my%20data.bin"}])], ids=["uri", "glb", "file"]
)
def test_interleaved_normalised_attributes_are_read(load_mesh, caplog, content):
    mesh = load_mesh("a.gltf", content)
    assert mesh.positions[mesh.faces].tolist() == [POSITIONS[:3]]
    assert mesh.uvs.tolist() == [[0, 1], [1, 1], [0, 0]]
    np.testing.assert_allclose(mesh.colors, [[1, 0.2, 0, 1]] * 3)
    assert (mesh.material, caplog.messages) == (None, [])


def test_sparse_values_replace_the_stored_ones(load_mesh):
    mesh = load_mesh("a.gltf", gltf({"attributes": {"POSITION": 4}}))
    assert mesh.positions.tolist() == [[0, 0, 0], [7, 8, 9], [0, 1, 0]]


@pytest.mark.parametrize(("mode", "faces"), [(5, [[0, 1, 2], [1, 3, 2]]), (6, [[0, 1, 2], [0, 2, 3]])])
def test_strips_and_fans_become_triangles(load_mesh, mode, faces):
    meshes = [{"primitives": [{"attributes": {"POSITION": 0}, "mode": mode}]}]
    assert load_mesh("a.gltf", gltf(meshes=meshes)).faces.tolist() == faces


def test_nodes_of_the_default_scene_place_one_shared_mesh(write):
    nodes = [
        {"mesh": 0},
        {"children": [2, 3, 4], "translation": [10, 0, 0], "rotation": [0, 0, 0.5**0.5, 0.5**0.5], "scale": [2, 1, 1]},
        {"mesh": 0, "scale": [-1, 1, 1]},
        {"mesh": 0, "matrix": [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 3, 0, 1]},
        {"mesh": 0, "scale": [0, 0, 0]},
    ]
    content = gltf(nodes=nodes, scenes=[{"nodes": [0]}, {"nodes": [1]}], scene=1)
    (first, mirrored), (second, moved) = read_model(write("a.gltf", content)).parts
    assert first is second
    np.testing.assert_allclose([mirrored @ [1, 0, 0, 1], moved @ [1, 0, 0, 1]], [[10, -2, 0, 1], [7, 2, 0, 1]])


@pytest.mark.parametrize(
    ("mode", "alpha", "cutoff", "vertex_alpha"),
    [("OPAQUE", 1, None, 1), ("MASK", 0.5, 0.3, 0.4), ("BLEND", 0.5, None, 0.4)],
)
def test_alpha_mode_decides_whether_alpha_counts(load_mesh, mode, alpha, cutoff, vertex_alpha):
    pbr = {"baseColorFactor": [1, 1, 1, 0.5], "baseColorTexture": {"index": 0}}
    mesh = load_mesh("a.gltf", gltf(material={"alphaMode": mode, "alphaCutoff": 0.3, "pbrMetallicRoughness": pbr}))
    assert (mesh.material.alpha, mesh.material.alpha_cutoff) == (alpha, cutoff)
    assert mesh.colors[0, 3] == pytest.approx(vertex_alpha)
    assert getattr(mesh.material.alpha_texture, "channel", None) == (None if mode == "OPAQUE" else 3)


def test_material_extensions_and_samplers_are_honoured(load_mesh):
    source = {
        "pbrMetallicRoughness": {"metallicRoughnessTexture": {"index": 0}, "roughnessFactor": 0.25},
        "emissiveFactor": [1, 0.5, 0],
        "emissiveTexture": {"index": 0},
        "doubleSided": True,
        "extensions": {
            "KHR_materials_emissive_strength": {"emissiveStrength": 8},
            "KHR_materials_ior": {"ior": 1.33},
            "KHR_materials_transmission": {"transmissionFactor": 1},
        },
    }
    material = load_mesh("a.gltf", gltf(material=source)).material
    assert (material.transmission, material.ior, material.roughness) == (1, 1.33, 0.25)
    assert (material.emission, material.emits_both_sides, material.emission_texture.srgb) == ((8, 4, 0), True, True)
    rough, metal = material.roughness_texture, material.metallic_texture
    assert (rough.channel, metal.channel, rough.srgb) == (1, 2, False)
    assert (rough.wrap, rough.nearest) == (("clamp", "mirror"), True)
    assert rough.pixels is material.emission_texture.pixels


def test_texture_transform_reaches_the_same_texels_with_v_upwards(load_mesh):
    transform = {"KHR_texture_transform": {"offset": [0.1, 0.6], "rotation": np.pi / 2, "scale": [0.5, 0.25]}}
    mesh = load_mesh("a.gltf", gltf(material={"emissiveTexture": {"index": 0, "extensions": transform}}))
    lookups = np.column_stack([mesh.uvs, np.ones(3)]) @ mesh.material.emission_texture.transform.T
    # A quarter turn counter-clockwise sends u up the image, and the file's v to the right.
    np.testing.assert_allclose(lookups, [[0.1, 0.4], [0.1, 0.9], [0.35, 0.4]])


def test_a_texture_on_a_set_of_coordinates_that_is_missing_is_left_out(load_mesh, caplog):
    source = {"emissiveTexture": {"index": 0, "texCoord": 1}, "normalTexture": {"index": 0}}
    mesh = load_mesh("a.gltf", gltf({"attributes": {"POSITION": 0, "TEXCOORD_1": 1}}, source))
    assert mesh.uvs is not None and mesh.material.emission_texture.uv_set == 0 and not mesh.material.normal_texture
    assert "without texture coordinates" in caplog.text


def test_missing_emission_map_is_named_and_does_not_light_the_whole_surface(load_mesh, caplog):
    source = {"emissiveTexture": {"index": 0}, "emissiveFactor": [1, 1, 1]}
    material = load_mesh("a.gltf", gltf(material=source, images=[{"uri": "lost.png"}])).material
    assert (material.emission_texture, material.emission) == (None, (0, 0, 0))
    assert "lost.png" in caplog.text


def test_what_is_left_out_is_reported_once(load_mesh, caplog):
    meshes = [{"primitives": [{"attributes": {"POSITION": 0}, "mode": mode} for mode in (1, 5)]}]
    load_mesh("a.gltf", gltf(meshes=meshes, extensionsUsed=["EXT_lights_image_based"]))
    (message,) = caplog.messages
    assert all(word in message for word in ("points and lines", "EXT_lights_image_based"))


@pytest.mark.parametrize(
    ("cause", "content"),
    [
        ("EXT_lights_ies", gltf(extensionsRequired=["EXT_lights_ies"])),
        ("version", gltf(asset={"version": "1.0"})),
        ("own ancestor", gltf(nodes=[{"mesh": 0, "children": [0]}])),
        ("out of range", gltf(nodes=[{"mesh": -1}])),
        ("lost.bin", gltf(buffers=[{"uri": "lost.bin"}])),
        ("4 points but no faces", gltf({"mode": 0})),
        ("4,000,000,000", gltf().replace('"count": 4', '"count": 4000000000')),
        ("cut off", gltf()[:-9]),
        ("cut off", glb()[:-9]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_gltf_is_refused_with_its_cause(refusal, cause, content):
    assert cause in refusal("a.gltf", content)


def test_mutated_glb_is_read_or_refused(outcomes, mutations):
    assert outcomes("a.glb", mutations(glb())) == {"read", "refused"}


def test_gltf_with_any_value_replaced_is_read_or_refused(outcomes):
    chance = random.Random(0)
    source = {"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}, "baseColorFactor": [1, 1, 1, 1]}}
    original = document(
        {"attributes": {"POSITION": 4, "TEXCOORD_0": 1}}, source, nodes=[{"mesh": 0, "scale": [1, 1, 1]}]
    )

    def mutated():
        root = value = copy.deepcopy(original)
        while isinstance(value, dict | list) and value and (value is root or chance.random() < 0.9):
            parent, key = value, chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
            value = parent[key]
        parent[key] = chance.choice([None, -1, 0, 1, 0.5, 10**30, 1e300, float("nan"), "a\n", [], {}, [0, 0], True])
        return json.dumps(root)

    assert outcomes("a.gltf", (mutated() for _ in range(300))) == {"read", "refused"}


def compressed(change=bytes):
    points = np.array(POSITIONS, np.float32)
    data = DracoPy.encode(points, np.array([[0, 1, 2], [2, 1, 3]]), tex_coord=points[:, :2].astype(float) / 2)
    numbers = {entry["attribute_type"]: entry["unique_id"] for entry in DracoPy.decode(data).attributes}
    data, name = change(data), "KHR_draco_mesh_compression"
    extension = {name: {"bufferView": 0, "attributes": {"POSITION": numbers[0], "TEXCOORD_0": numbers[3]}}}
    return gltf(
        {"attributes": {"POSITION": 0, "TEXCOORD_0": 1}, "indices": 2, "extensions": extension},
        accessors=[{"componentType": 5126, "type": kind, "count": 6} for kind in ("VEC3", "VEC2", "SCALAR")],
        buffers=[{"uri": "data:;base64," + base64.b64encode(data).decode()}],
        bufferViews=[{"buffer": 0, "byteLength": len(data)}],
        extensionsRequired=[name],
    )


def test_draco_gives_positions_and_attributes(load_mesh):
    mesh = load_mesh("a.gltf", compressed())
    a, b, c = mesh.positions[mesh.faces.T]
    np.testing.assert_allclose(np.cross(b - a, c - a), [[0, 0, 1]] * 2, atol=1e-3)
    np.testing.assert_allclose(mesh.uvs, [0, 1] + mesh.positions[:, :2] * [0.5, -0.5], atol=5e-3)


def test_mutated_draco_is_read_or_refused(outcomes, mutations):
    originals = []
    compressed(lambda data: originals.append(data) or data)
    assert outcomes("a.gltf", (compressed(lambda _, data=data: data) for data in mutations(originals[0]))) == {
        "read",
        "refused",
    }


def test_a_small_file_cannot_ask_for_endless_triangles(refusal):
    many = document()
    many["accessors"][3]["count"] = 3_000_000
    many["meshes"][0]["primitives"] *= 200
    assert "200,000,000 triangles, more than the limit" in refusal("a.gltf", json.dumps(many))


MATTE = {"pbrMetallicRoughness": {"metallicFactor": 0}, "extensions": {"KHR_materials_ior": {"ior": 1}}}
SQUARE = {"attributes": {"POSITION": 0}, "mode": 5}


def staged(write, material=MATTE, light=None, camera=None):
    """A square from 0 to 1, with a camera and a light 2 above its middle, by way of a parent."""
    camera = camera or {"type": "orthographic", "orthographic": {"xmag": 0.4, "ymag": 0.2}}
    child = {"camera": 0, "translation": [0.5, 0.5, 1.5]}
    child |= {"extensions": {"KHR_lights_punctual": {"light": 0}}} if light else {}
    nodes = [{"mesh": 0}, {"translation": [0, 0, 0.5], "children": [2]}, child]
    found = document(SQUARE, material, nodes=nodes, scenes=[{"nodes": [0, 1]}], cameras=[camera | {"name": "Top"}])
    del found["meshes"][0]["primitives"][0]["indices"]
    return write("a.gltf", json.dumps(found | {"extensions": {"KHR_lights_punctual": {"lights": [light]}}}))


@pytest.mark.parametrize("kind", ["directional", "point", "spot"])
def test_a_punctual_light_is_seen_through_the_files_camera_as_the_specification_says(write, kind):
    light = {"type": kind, "intensity": 8, "color": [1, 0.5, 0.25], "range": 3}
    path = staged(write, light=light | {"spot": {"innerConeAngle": 0.05, "outerConeAngle": 0.18}})
    scene = renderer.load_scene(path)
    assert (scene._loaded.description.image.width, scene._loaded.description.image.height) == (640, 320)
    x, y = np.meshgrid((np.arange(32) - 15.5) / 40, (np.arange(16) - 7.5) / 40)
    distance = np.sqrt(4 + x * x + y * y)
    wanted = np.ones_like(x) if kind == "directional" else 2 / distance**3 * (1 - (distance / 3) ** 4)
    wanted *= ((2 / distance - np.cos(0.18)) / (np.cos(0.05) - np.cos(0.18))).clip(0, 1) ** 2 if kind == "spot" else 1
    moved = {"objects": [{"file": path, "scale": 3, "rotate": [20, 70, 0], "translate": [5, 0, 1]}]}
    for each in (scene, renderer.load_scene(moved | {"camera": {"from_file": "top"}})):
        found = renderer.render(each, size=(32, 16), samples=16).color
        np.testing.assert_allclose(found, wanted[..., None] * [8, 4, 2] / np.pi, rtol=0.02, atol=0.004)


def test_a_files_camera_and_lights_give_way_to_the_scenes(write, caplog):
    path = staged(
        write, light={"type": "point", "intensity": 5e4}, camera={"type": "perspective", "perspective": {"yfov": 0.5}}
    )
    bare = renderer.load_scene(path)._loaded.description
    assert (bare.camera.position, round(bare.camera.fov, 2), bare.image.exposure) == ((0.5, 0.5, 2), 28.65, -12)
    assert renderer.load_scene(path, {"camera.from_file": False})._loaded.description.camera.position is None
    assert renderer.load_scene(path, {"camera.fov": 10})._loaded.description.camera.fov == 10
    lamps = [
        renderer.load_scene({"objects": [{"file": path, **keys}], "lights": [{}]})._loaded.contents.lamps
        for keys in ({}, {"lights": True})
    ]
    assert list(map(len, lamps)) == [0, 1] and "left out: its lights" in caplog.text
    with pytest.raises(renderer.InputError, match="choose from 0 'Top'"):
        renderer.load_scene(path, {"camera.from_file": 1})


@pytest.mark.parametrize(
    ("factor", "metallic", "has_texture"), [(1, 0, False), (0.3, 0, False), (1, 0.5, True), (1, 1, False)]
)
def test_a_thin_wall_transmits_its_share_unbent(write, factor, metallic, has_texture):
    transmission = {"transmissionFactor": factor} | ({"transmissionTexture": {"index": 0}} if has_texture else {})
    material = {
        "pbrMetallicRoughness": {"metallicFactor": metallic, "roughnessFactor": 0, "baseColorFactor": [1, 0.5, 0.2, 1]}
    }
    path = staged(write, material | {"extensions": {"KHR_materials_transmission": transmission}})
    path.write_text(path.read_text().replace('{"POSITION": 0}', '{"POSITION": 0, "TEXCOORD_0": 1}'))
    lamp = {"type": "sphere", "center": [0.5, -1.5, -8], "radius": 0.3, "emission": 1}
    camera = {"position": [0.5, 1, 2], "look_at": [0.5, 0.5, 0], "fov": 1}
    found = picture({"camera": camera, "objects": [{"file": path}, lamp]}, samples=256).color.mean(axis=(0, 1))
    share = factor * (1 - metallic) * (90 / 255 if has_texture else 1)
    np.testing.assert_allclose(found, 0.96 * share * np.array([1, 0.5, 0.2]), rtol=0.03, atol=1e-4)


def test_a_volume_makes_glass_solid_and_tints_it_by_distance(load_mesh):
    volume = {"thicknessFactor": 1, "attenuationDistance": 2, "attenuationColor": [1, 0.5, 0.25]}
    extensions = {"KHR_materials_transmission": {"transmissionFactor": 1}, "KHR_materials_volume": volume}
    material = load_mesh("a.gltf", gltf(material=MATTE | {"extensions": extensions})).material
    assert (material.kind, material.is_thin) == ("glass", False)
    np.testing.assert_allclose(np.exp(-2 * np.array(material.medium.density)), [1, 0.5, 0.25])


def test_whole_numbers_may_be_written_with_a_point(write):
    text = json.dumps(json.loads(json.dumps(document()), parse_int=float))
    ((mesh, _),) = read_model(write("a.gltf", text)).parts
    assert '"count": 4.0' in text and mesh.positions[mesh.faces].tolist() == [POSITIONS[:3]]


@pytest.mark.parametrize("lacks", ["its image", "coordinates"])
def test_a_surface_does_not_glow_or_turn_to_metal_all_over_for_a_lost_texture(write, lacks):
    maps = {"emissiveTexture": {"index": 0}, "pbrMetallicRoughness": {"metallicRoughnessTexture": {"index": 0}}}
    primitive, image = ({"attributes": {"POSITION": 0}}, "map.png") if lacks == "coordinates" else (None, "gone.png")
    write("map.png", np.zeros((1, 1, 3)))
    text = json.dumps(document(primitive, {"emissiveFactor": [1, 1, 1], **maps}, images=[{"uri": image}]))
    material = read_model(write("a.gltf", text)).parts[0][0].material
    assert material.emission == (0, 0, 0) and material.metallic == 0
