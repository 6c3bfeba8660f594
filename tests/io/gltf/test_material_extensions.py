import numpy as np
import pytest
from fixtures import facing, picture
from gltf_files import SQUARE, TRIANGLE, Gltf

import renderer
from renderer.core.model import Material
from renderer.io.meshes.reading import read_model
from renderer.scene.digest import digest

MAP, UVS = {"index": 0}, [[0, 0], [1, 0], [0, 1]]
COLOR, RED, GREEN, ALPHA = (True, 0), (False, 0), (False, 1), (False, 3)
DIELECTRIC = {"pbrMetallicRoughness": {"metallicFactor": 0}}
GLASS = {"transmission": {"transmissionFactor": 1}, "volume": {"thicknessFactor": 1}}


def extended(extensions, source=DIELECTRIC):
    return source | {"extensions": {f"KHR_materials_{name}": keys for name, keys in extensions.items()}}


@pytest.fixture
def file_with(write, tmp_path):
    def file_with(material, **attributes):
        write("a.png", np.full((1, 1, 4), 90))
        file = Gltf(
            textures=[{"source": 0}], images=[{"uri": "a.png"}], extensionsRequired=[*material.get("extensions", {})]
        )
        file.mesh(material=material, **attributes or {"TEXCOORD_0": UVS})
        return file.write(tmp_path / "a.gltf")

    return file_with


@pytest.fixture
def mesh_with(file_with):
    return lambda *arguments, **attributes: read_model(file_with(*arguments, **attributes)).parts[0][0]


@pytest.mark.parametrize(
    ("name", "keys", "fields", "textures"),
    [
        (
            "specular",
            {
                "specularFactor": 0.5,
                "specularColorFactor": [2, 1, 0],
                "specularTexture": MAP,
                "specularColorTexture": MAP,
            },
            {"specular": 0.5, "specular_color": (2, 1, 0)},
            {"specular": ALPHA, "specular_color": COLOR},
        ),
        (
            "clearcoat",
            {"clearcoatFactor": 0.5, "clearcoatRoughnessFactor": 0.2, "clearcoatNormalTexture": MAP | {"scale": 3}}
            | {"clearcoatTexture": MAP, "clearcoatRoughnessTexture": MAP},
            {"clearcoat": 0.5, "clearcoat_roughness": 0.2, "clearcoat_normal_scale": 3},
            {"clearcoat": RED, "clearcoat_roughness": GREEN, "clearcoat_normal": RED},
        ),
        (
            "sheen",
            {"sheenColorFactor": [1, 0, 0.5], "sheenRoughnessFactor": 0.3}
            | {"sheenColorTexture": MAP, "sheenRoughnessTexture": MAP},
            {"sheen_color": (1, 0, 0.5), "sheen_roughness": 0.3},
            {"sheen_color": COLOR, "sheen_roughness": ALPHA},
        ),
        (
            "anisotropy",
            {"anisotropyStrength": 0.6, "anisotropyRotation": np.pi / 2, "anisotropyTexture": MAP},
            {"anisotropy": 0.6, "anisotropy_rotation": 90},
            {"anisotropy": RED},
        ),
        (
            "iridescence",
            {"iridescenceFactor": 0.7, "iridescenceIor": 1.8, "iridescenceThicknessMaximum": 900}
            | {"iridescenceTexture": MAP, "iridescenceThicknessTexture": MAP},
            {"iridescence": 0.7, "iridescence_ior": 1.8, "iridescence_thickness": (100, 900)},
            {"iridescence": RED, "iridescence_thickness": GREEN},
        ),
        (
            "diffuse_transmission",
            {"diffuseTransmissionFactor": 0.4, "diffuseTransmissionColorFactor": [0, 1, 0]}
            | {"diffuseTransmissionTexture": MAP, "diffuseTransmissionColorTexture": MAP},
            {"diffuse_transmission": 0.4, "diffuse_transmission_color": (0, 1, 0)},
            {"diffuse_transmission": ALPHA, "diffuse_transmission_color": COLOR},
        ),
        (
            "pbrSpecularGlossiness",
            {
                "diffuseFactor": [1, 0, 0, 1],
                "glossinessFactor": 0.2,
                "diffuseTexture": MAP,
                "specularGlossinessTexture": MAP,
            },
            {"kind": "specular_glossiness", "color": (1, 0, 0), "glossiness": 0.2, "specular_color": (1, 1, 1)},
            {"color": COLOR, "specular_color": COLOR, "glossiness": ALPHA},
        ),
        ("unlit", {}, {"kind": "unlit", "color": (1, 1, 1)}, {}),
        ("ior", {"ior": 0}, {"ior": 1000}, {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_extension_gives_its_factors_and_packed_channels(mesh_with, caplog, name, keys, fields, textures):
    found = vars(mesh_with(extended({name: keys})).material)
    assert {key: found[key] for key in fields} == fields and not caplog.messages
    maps = {key: (value.srgb, value.channel) for key, value in found.items() if key.endswith("_texture") and value}
    assert maps == {f"{key}_texture": use for key, use in textures.items()}


def test_layers_that_are_off_leave_the_digest_of_the_plain_material(mesh_with):
    off = {"clearcoat": {"clearcoatRoughnessFactor": 0.03}, "sheen": {"sheenRoughnessFactor": 1}, "specular": {}}
    off |= {
        "anisotropy": {"anisotropyRotation": 1},
        "dispersion": {"dispersion": 1},
        "iridescence": {"iridescenceIor": 2},
    }
    plain = Material("principled", (1.0, 1.0, 1.0), roughness=1.0, metallic=0.0)
    assert digest(mesh_with(extended(off)).material) == digest(plain)


def test_a_clear_wall_has_one_interface_and_the_digest_that_checkpoints_know(mesh_with):
    wall = mesh_with(extended({"transmission": {"transmissionFactor": 1}})).material
    assert (wall.kind, wall.transmission, wall.is_thin) == ("principled", 1, True)
    assert digest(wall) == digest(Material("glass", (1.0, 1.0, 1.0), roughness=1.0, is_thin=True))


def test_glass_keeps_its_layers_and_is_seen_from_within(mesh_with):
    plain = mesh_with(extended(GLASS | {"dispersion": {"dispersion": 2}}))
    coated = mesh_with(extended(GLASS | {"clearcoat": {"clearcoatFactor": 1}}))
    assert (plain.material.kind, plain.material.dispersion, coated.material.kind) == ("glass", 2, "principled")
    sides = [mesh.is_single_sided for mesh in (plain, coated, mesh_with({"doubleSided": True}), mesh_with({}))]
    assert sides == [False, False, False, True]


def test_a_scaled_model_keeps_the_tint_of_its_glass(file_with):
    volume = {"thicknessFactor": 1, "attenuationDistance": 1, "attenuationColor": [0.5, 0.5, 0.5]}
    path = file_with(extended(GLASS | {"volume": volume}))
    copies = [np.diag([size, size, size, 1]).tolist() for size in (2, 5)]
    objects = [{"file": path, **keys} for keys in ({}, {"scale": 10}, {"fit": 0.1}, {"instances": copies})]
    parts = renderer.load_scene({"objects": objects})._loaded.contents.parts
    tints = [
        np.exp(-part.material.medium.density[0] * size) for part, size in zip(parts, (1, 10, 0.1, 2, 5), strict=True)
    ]
    np.testing.assert_allclose(tints, 0.5, rtol=1e-5)


def test_two_sets_of_coordinates_are_read_with_the_normal_maps_first(mesh_with, caplog):
    source = {"emissiveTexture": MAP, "normalTexture": MAP | {"texCoord": 2}}
    source["pbrMetallicRoughness"] = {"metallicRoughnessTexture": MAP | {"texCoord": 1}}
    mesh = mesh_with(source, **{f"TEXCOORD_{k}": [[k, 0]] * 3 for k in range(3)})
    assert (mesh.uvs[0].tolist(), mesh.second_uvs[0].tolist()) == ([2, 1], [0, 1])
    assert (mesh.material.normal_texture.uv_set, mesh.material.emission_texture.uv_set) == (0, 1)
    assert mesh.material.roughness_texture is None and "third set" in caplog.text


def test_a_second_set_is_kept_only_for_a_material_that_reads_it(file_with, tmp_path):
    path = file_with({}, TEXCOORD_0=UVS, TEXCOORD_1=UVS)
    materials = {"second": {"color_texture": {"file": tmp_path / "a.png", "uv_set": 1}}}
    scene = {"materials": materials, "objects": [{"file": path}, {"file": path, "material": "second"}]}
    own, other = (part.shape for part in renderer.load_scene(scene)._loaded.contents.parts)
    assert own.second_uvs is None and other.second_uvs is not None
    assert own.is_single_sided and not other.is_single_sided


def test_a_variant_is_chosen_by_name_or_number_and_a_wrong_one_lists_them(tmp_path):
    name = "KHR_materials_variants"
    file = Gltf(extensions={name: {"variants": [{"name": "Navy"}, {"name": "Pale Pink"}, {"name": "Same"}]}})
    file["materials"] = [{"pbrMetallicRoughness": {"roughnessFactor": value}} for value in (0.1, 0.2, 0.3)]
    mappings = [{"material": 2, "variants": [0]}, {"material": 1, "variants": [1]}]
    file.mesh(TRIANGLE, primitive={"material": 0, "extensions": {name: {"mappings": mappings}}})
    path = file.write(tmp_path / "a.gltf")
    objects = [{"file": path, "variant": variant} for variant in (None, "navy", "Pale Pink", "Same", 0, "1")]
    parts = renderer.load_scene({"objects": objects})._loaded.contents.parts
    assert [part.material.roughness for part in parts] == [0.1, 0.3, 0.2, 0.1, 0.3, 0.2]
    with pytest.raises(renderer.InputError, match="gltf: has no variant 'Red'; choose from 0 'Navy', 1 'Pale Pink'"):
        renderer.load_scene(path, {"objects.0.variant": "Red"})


@pytest.mark.slow
@pytest.mark.parametrize(("tangent", "degrees"), [(None, 30), ([0, 1, 0, 1], 120), ([1, 0, 0, -1], -30)])
def test_a_highlight_stretches_counter_clockwise_from_the_tangent(tmp_path, tangent, degrees):
    source = {"pbrMetallicRoughness": {"roughnessFactor": 0.2}}
    material = extended({"anisotropy": {"anisotropyStrength": 0.6, "anisotropyRotation": np.pi / 6}}, source)
    upright = [[x, -y] for x, y, _ in SQUARE]
    file = Gltf()
    file.mesh(
        SQUARE, material, NORMAL=[[0, 0, 1]] * 6, TEXCOORD_0=upright, **{"TANGENT": [tangent] * 6} if tangent else {}
    )
    scene = facing({"file": file.write(tmp_path / "a.gltf")}, lights=[{"position": [0, 0, 1], "intensity": 1}])
    light = picture(scene, size=(32, 32), samples=16).color[..., 0]
    x, y = np.meshgrid(np.arange(32) - 15.5, 15.5 - np.arange(32))
    weights = light * (np.hypot(x, y) < 15)
    axis = np.degrees(np.angle((weights * (x + 1j * y) ** 2).sum())) / 2
    assert abs((axis - degrees + 90) % 180 - 90) < 3


@pytest.mark.slow
def test_no_public_asset_is_refused_or_loses_anything(data, caplog, check_model):
    paths = [path for folder in ("assets", "gltf") for path in (data / folder).rglob("*.gl[tb]*")]
    assert len(paths) > 30
    for path in paths:
        check_model(model := read_model(path))
        if model.rig:
            check_model(model.rig.posed(model.rig.duration(None) / 3, None, None))
    assert caplog.messages == []
