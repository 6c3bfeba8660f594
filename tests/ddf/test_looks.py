"""What both presets keep of a model's materials and textures."""

import numpy as np
import pytest
import trimesh
from fields import two_boxes
from fixtures import facing, picture, slow
from PIL import Image
from trimesh.visual.material import PBRMaterial

import renderer
from renderer.core.arrays import unit
from renderer.ddf.ground_truth import Target
from renderer.ddf.orders import Order, preset_of
from renderer.ddf.pieces import pieces_of
from renderer.ddf.source import read_source
from renderer.io.stored.ddf import read_ddf

OPTIONS = {"fast": {"resolution": 24, "steps": 200}, "neural": {"size": 0.2, "steps": 400}}


def trained(model, preset):
    return renderer.train_ddf(model, model.with_suffix(".ddf"), preset=preset, device="cpu", **OPTIONS[preset]).path


@pytest.fixture(scope="module", params=OPTIONS)
def boxes(request, tmp_path_factory):
    model = two_boxes(tmp_path_factory.mktemp("boxes") / "boxes.glb")
    return model, trained(model, request.param)


def view_of(file, **keys):
    scene = {"camera": {"position": [0, 0, 4], "fov": 34}, "objects": [{"file": file, **keys}]}
    scene |= {"lights": [{"type": "studio"}], "materials": {"grey": {"type": "diffuse", "color": 0.5}}}
    frame = renderer.render(renderer.load_scene(scene), size=(64, 64), samples=64, aovs=["albedo"])
    patches = np.s_[22:28, 8:24], np.s_[36:42, 8:24], np.s_[24:40, 40:56]
    return np.array([[layer[patch].mean(axis=(0, 1)) for patch in patches] for layer in (frame.color, frame.albedo)])


def test_colour_glow_and_metal_are_kept_for_each_material(boxes):
    wanted, found = map(view_of, boxes)
    assert wanted[0, 1, 0] > 0.7 and np.ptp(wanted[1, :2], axis=0).max() > 0.5
    np.testing.assert_allclose(found, wanted, rtol=0.1, atol=0.03)


def test_a_scenes_material_replaces_them_and_may_keep_their_colours(boxes):
    own, grey, tinted = view_of(boxes[1]), *(view_of(boxes[1], material="grey", colors=c) for c in (False, True))
    np.testing.assert_allclose(grey[1], 0.5, atol=0.01)
    np.testing.assert_allclose(tinted[1], 0.5 * own[1], atol=0.03)
    assert tinted[0, 1, 0] < own[0, 1, 0] - 0.5


def test_a_mesh_that_asks_for_its_field_gets_those_materials(boxes):
    representation = {"fast": "ddf", "neural": "neural"}[preset_of(read_ddf(boxes[1]))]
    np.testing.assert_allclose(view_of(boxes[0], representation=representation), view_of(boxes[1]), atol=1e-5)


def card(z=0.0, **material):
    corners = np.array([[-1, -1, z], [1, -1, z], [1, 1, z], [-1, 1, z]])
    visual = trimesh.visual.TextureVisuals(uv=0.49 * corners[:, :2] + 0.5, material=PBRMaterial(**material))
    return trimesh.Trimesh(corners, [[0, 1, 2], [0, 2, 3]], visual=visual)


def saved(path, *meshes):
    trimesh.Scene(meshes).export(path, include_normals=False)
    return path


def image(pixels):
    return Image.fromarray(np.array(pixels, np.uint8))


@pytest.fixture
def disc(tmp_path):
    """Of radius 0.8, cut out of a card, and with a normal map that leans to +x and -y."""
    is_in = np.hypot(*(np.indices((128, 128)) - 63.5)) < 0.8 * 0.49 * 128
    color = image(np.dstack([np.full((128, 128, 3), 200), 255 * is_in]))
    keys = {"baseColorTexture": color, "normalTexture": image([[[191, 96, 230]]]), "metallicFactor": 0}
    return saved(tmp_path / "disc.glb", card(alphaMode="MASK", **keys))


LEANING = unit(np.array([191, 96, 230]) / 127.5 - 1)


def test_the_ground_truth_has_the_cut_outs_and_the_normal_map(disc):
    target = Target(read_source(disc), "disc")
    assert target.area * target.matrix[0, 0] ** 2 == pytest.approx(np.pi * 0.8**2, rel=0.01)
    np.testing.assert_allclose(
        target.sample_surface(np.random.default_rng(0), 50).shading_normals - LEANING, 0, atol=1e-3
    )


@pytest.mark.parametrize("preset", slow(*OPTIONS))
def test_a_field_has_them_too(disc, preset):
    mesh, field = (
        picture(facing({"file": f}), (64, 64), 1, aovs=["depth", "normal"]) for f in (disc, trained(disc, preset))
    )
    assert 0.45 < np.isfinite(mesh.depth).mean() < 0.55
    assert (np.isfinite(mesh.depth) == np.isfinite(field.depth)).mean() > 0.96
    np.testing.assert_allclose(field.normal[24:40, 24:40].mean(axis=(0, 1)), mesh.normal[32, 32], atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("preset", OPTIONS)
def test_the_sun_shines_through_a_fields_thin_pane(tmp_path, preset):
    """No path can hit a sun of no size, so only shadow rays that pass the pane light what is behind it."""

    def with_glass(tree):
        tree["materials"][1]["extensions"] = {"KHR_materials_transmission": {"transmissionFactor": 1}}

    pane = card(0.5, metallicFactor=0, roughnessFactor=0).apply_scale([0.7, 0.7, 1])
    scene = trimesh.Scene([card(metallicFactor=0, baseColorFactor=[200, 200, 200, 255]), pane])
    scene.export(model := tmp_path / "a.glb", include_normals=False, tree_postprocessor=with_glass)
    lights = [{"type": "sun", "direction": [0.1, 0, -1], "angle": 0}]
    mesh, field = (
        picture(facing({"file": file}, lights=lights), (16, 16), 64).color[6:10, 6:10].mean()
        for file in (model, trained(model, preset))
    )
    assert mesh > 0.3 and field == pytest.approx(mesh, rel=0.1)


def test_the_cache_tells_models_apart_by_all_that_a_field_keeps(tmp_path):
    def key(**material):
        path = saved(tmp_path / "a.glb", card(roughnessFactor=0.5), card(1, **material))
        return Order(read_source(path), path, None, "fast").key

    maps = [{"normalTexture": image([[[value, 128, 255]]])} for value in (100, 200)]
    keys = [key(**each) for each in ({"roughnessFactor": 0.2}, {"roughnessFactor": 0.3}, *maps, maps[1])]
    assert len(set(keys)) == 4 and keys[3] == keys[4]


@pytest.mark.parametrize("seed", range(3))
def test_pieces_are_small_and_tile_their_triangles(seed):
    triangles = np.random.default_rng(seed).standard_normal((9, 3, 3)) * np.geomspace(0.01, 2, 9)[:, None, None]
    faces, corners, shares = pieces_of(triangles, 0.3)
    pieces = corners @ triangles[faces]
    assert np.linalg.norm(pieces - np.roll(pieces, 1, 1), axis=2).max() <= 0.3 + 1e-6
    np.testing.assert_allclose(trimesh.triangles.area(pieces), shares * trimesh.triangles.area(triangles)[faces], 1e-4)
    np.testing.assert_allclose(
        np.add.reduceat(shares[:, None] * corners.mean(1), faces.searchsorted(range(9))), 1 / 3, 1e-4
    )
