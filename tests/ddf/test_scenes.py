"""Fields in the path tracer, against exact spheres and against their meshes."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
import trimesh
from fields import Ball, write_mesh
from fixtures import facing, picture, run_python, slow
from noise import assert_same_blocks, pictures
from subjects import ROOT, block_error, lit_box

import renderer
from renderer.ddf import orders, training
from renderer.scene.shapes import FieldUse
from renderer.world.preparation import represented

PLACE = {"scale": 0.5, "translate": [0.1, 0.6, 0]}
MODULE = {"module": Ball(1), "bounds": [[-1.1] * 3, [1.1] * 3]}


def in_grey(*objects, **sections):
    """`facing`, with a material for each object. One from a file would call for another variant of the kernels."""
    return facing(*({"material": "grey"} | item for item in objects), materials={"grey": {"color": 0.7}}, **sections)


def boxed(placed, material, samples):
    scene = lit_box({**placed, **PLACE, "material": material}, bounces=4)
    scene["materials"] |= {"veil": {"alpha": 0.5}, "glow": {"emission": 1}}
    return pictures(scene, (32, 32), samples)


@pytest.mark.slow
@pytest.mark.parametrize("material", ["white", "mirror", "glass", "veil"])
@pytest.mark.parametrize("kind", ["fast", "module"])
def test_a_field_of_a_ball_renders_as_a_sphere_does(kind, material, ball):
    field = {"file": ball.with_suffix(".ddf")} if kind == "fast" else MODULE
    samples = 32 if material in ("mirror", "glass") else 16
    assert_same_blocks(boxed(field, material, samples), boxed({"type": "sphere"}, material, samples), 0.02, 8)


@pytest.mark.slow
def test_a_glowing_field_lights_the_room(ball):
    field, sphere = (boxed(placed, "glow", 32) for placed in ({"file": ball.with_suffix(".ddf")}, {"type": "sphere"}))
    assert_same_blocks(field, sphere, 0.02, 8)


@pytest.mark.slow
@pytest.mark.parametrize("material", ["white", "glass"])
def test_the_paper_preset_renders_roughly_as_a_sphere_does(material, paper_ball):
    field, sphere = boxed({"file": paper_ball}, material, 64)(0), boxed({"type": "sphere"}, material, 64)(0)
    nothing = boxed({"type": "sphere", "radius": 1e-3}, material, 64)(0)
    assert block_error(field, sphere, 8) < min(0.06, block_error(nothing, sphere, 8) / 2)


@pytest.mark.parametrize("shape", ["box", *slow("sphere")])
def test_the_staged_driver_gives_the_fused_kernels_picture(shape):
    hidden, seen = MODULE | {"material": "white", "translate": [0, 0, -50]}, {"type": shape, **PLACE}
    staged, fused = (picture(lit_box(*more, seen), (21, 13), 5, aovs=["depth"]) for more in ([hidden], []))
    assert np.isclose(staged.color, fused.color, rtol=1e-3, atol=1e-5).mean() > 0.99
    np.testing.assert_allclose(staged.depth, fused.depth, rtol=1e-4)


def test_the_staged_driver_samples_the_same_tiles_for_a_noise_level():
    hidden, seen = MODULE | {"material": "white", "translate": [0, 0, -50]}, {"type": "box", **PLACE}
    staged, fused = (picture(lit_box(*more, seen), (45, 13), 24, noise=0.01) for more in ([hidden], []))
    assert 16 < staged.samples == fused.samples < 24
    assert np.isclose(staged.color, fused.color, rtol=1e-3, atol=1e-5).mean() > 0.98


@pytest.mark.parametrize("scale", [1, *slow(1e-3, 1e4)])
@pytest.mark.parametrize("kind", ["fast", "module"])
def test_a_convex_field_never_hits_itself(kind, scale, ball):
    """With one bounce, any self-hit would show as a pixel darker than the albedo."""
    field = {"file": ball.with_suffix(".ddf")} if kind == "fast" else MODULE
    placed = {**field, "scale": scale * np.array([-1.5, 2, 1]), "rotate": [0, 0, 30]}
    scene = in_grey(placed, integrator={"bounces": 1})
    scene["camera"] |= {"position": [0, 0, 5 * scale], "height": 1.8 * scale}
    color = picture(scene, (32, 32), 16).color
    assert color.mean() == pytest.approx(0.7, rel=0.01)


def test_instances_share_a_field_and_are_placed_as_meshes_are(ball):
    places = [
        {"scale": [0.5, 0.2, 0.3], "rotate": [10, 20, 40], "translate": [-0.4, 0.3, 0]},
        {"fit": 0.9, "translate": [0.4, -0.9, 1]},
    ]
    field, mesh = (
        picture(
            in_grey(
                *(
                    {"file": file, "smooth": True, **place} if file == ball else {"file": file, **place}
                    for place in places
                )
            ),
            (48, 48),
            1,
            aovs=["depth", "normal"],
        )
        for file in (ball.with_suffix(".ddf"), ball)
    )
    both = np.isfinite(field.depth) & np.isfinite(mesh.depth)
    assert both.sum() > 0.98 * np.isfinite(mesh.depth).sum() > 400
    assert np.median(np.abs(field.depth[both] - mesh.depth[both])) < 1e-3
    assert np.quantile((field.normal * mesh.normal).sum(axis=2)[both], 0.02) > 0.999


def test_two_fields_in_one_scene_keep_their_own_data(ball):
    files = [(ROOT / "assets" / "bunny.ddf", -0.5), (ball.with_suffix(".ddf"), 0.5)]
    objects = [{"file": file, "scale": 0.45, "translate": [x, 0, 0]} for file, x in files]
    together, left, right = (
        picture(in_grey(*some), (32, 32), 1, aovs=["normal"]).normal for some in (objects, objects[:1], objects[1:])
    )
    np.testing.assert_allclose(together, left + right, atol=1e-5)


@pytest.mark.slow
def test_the_bunny_scene_is_within_35_decibels_of_the_mesh():
    frames = [
        renderer.render(renderer.load_scene(ROOT / "scenes" / name), size=(120, 90), samples=64)
        for name in ("bunny.yaml", "bunny_ddf.yaml")
    ]
    assert -10 * np.log10(np.mean((frames[0].to_srgb() / 255 - frames[1].to_srgb() / 255) ** 2)) > 38


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({"safety_factor": 1}, 2),
        ({}, 4),
        ({"safety_factor": 0.5}, 10),
        ({"safety_factor": 0.2}, 29),
        ({"adaptive": True}, 10),
    ],
    ids=str,
)
def test_a_step_through_a_module_leaves_what_the_safety_factor_holds_back(keys, steps):
    """From the box's wall to the ball is 1, and n steps leave (1 - factor)^n of it. Once that is under half the
    clearance, one more question ends the march. Head-on, the adaptive factor is at its floor of 0.5."""
    ball = {"module": Ball(1), "bounds": [[-2] * 3, [2] * 3], "clearance": 4e-3, "scale": 50, "translate": [0, 0, -200]}
    assert (picture(in_grey(ball | keys), (2, 2), 1, aovs=["steps"]).steps == steps).all()


def test_a_fast_field_takes_more_steps_once_the_safety_factor_holds_back_a_quarter_of_a_cell():
    """No span is long enough for that at the default of 0.9, and only the cells with a network ever hold back."""

    def steps(**keys):
        frame = picture(in_grey({"file": ROOT / "assets" / "bunny.ddf", **keys}), (96, 96), 1, aovs=["steps"])
        return frame.steps.sum()

    whole = steps(safety_factor=1)
    assert steps() == pytest.approx(whole, rel=0.005)
    for factor, more in ((0.5, 0.022), (0.2, 0.1), (0.05, 0.5)):
        assert steps(safety_factor=factor) / whole - 1 == pytest.approx(more, rel=0.3)
    assert steps(adaptive=True) / whole - 1 == pytest.approx(0.02, rel=0.3)  # mostly at its floor of 0.5


def test_what_is_no_field_takes_no_steps():
    assert not picture(facing({"type": "sphere"}), samples=1, aovs=["steps"]).steps.any()


def test_a_module_is_left_as_it_was_and_need_not_be_differentiable():
    class Detached(Ball):
        def forward(self, positions, directions):
            assert not self.training
            return super().forward(positions, directions).detach()[:, None]

    module = Detached(0.5)
    hits = renderer.load_geometry(module).intersect(
        torch.tensor([[0.3, 0, 2], [0.6, 0, 2]]), torch.tensor([[0, 0, -2.0]] * 2)
    )
    torch.testing.assert_close(hits.distance, torch.tensor([1.6, torch.inf]))
    torch.testing.assert_close(hits.normal, torch.tensor([[0.6, 0, 0.8], [0, 0, 0]]), atol=1e-3, rtol=0)
    assert module.training


def test_a_module_that_returns_the_wrong_shape_is_named():
    with pytest.raises(
        renderer.InputError, match=r"Bilinear should return one distance for each of 1 rays, not \(1, 2\)"
    ):
        renderer.load_geometry(torch.nn.Bilinear(3, 3, 2)).intersect([[0, 0, 2]], [[0, 0, -1]])


@pytest.mark.slow
def test_a_mesh_that_asks_for_a_field_trains_once_and_keeps_its_texture(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    calls, train = [], training.train

    def quickly(parts, model, output, settings, *rest, **options):
        calls.append(model)
        return train(parts, model, output, settings.model_copy(update={"steps": 2, "resolution": 24}), *rest, **options)

    monkeypatch.setattr(training, "train", quickly)
    corners = "v -1 -1 0\nv 1 -1 0\nv 1 1 0\nv -1 1 0\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\n"
    (tmp_path / "card.obj").write_text(corners + "f 1/1 2/2 3/3 4/4\n")
    texture = {"file": ROOT / "assets" / "checker.png", "scale": 0.25, "offset": [0.1, 0]}

    def albedo(representation, color):
        card = {"file": tmp_path / "card.obj", "material": "card", "scale": 1.2, "representation": representation}
        return picture(
            facing(card, materials={"card": {"color": color, "color_texture": texture}}), aovs=["albedo"]
        ).albedo

    for color in ([1, 0.5, 0.2], 0.8):
        mesh = albedo("bvh", color)
        assert np.abs(albedo("ddf", color) - mesh).mean() < 0.1 * mesh.std()
    assert len(calls) == 1


def test_a_field_beside_a_mesh_is_used_only_if_it_was_trained_on_it(ball, tmp_path, monkeypatch):
    monkeypatch.setattr(orders.Order, "_trained", lambda *_: pytest.fail("trained"))
    for suffix in (".ply", ".ddf"):
        shutil.copy(ball.with_suffix(suffix), tmp_path)
    mesh = renderer.load_scene(facing({"file": tmp_path / "ball.ply", "smooth": True}))
    field = renderer.load_scene(tmp_path / "ball.ddf")
    assert isinstance(represented(mesh._loaded.contents, "DDF").parts[0].shape, FieldUse)
    assert len(represented(field._loaded.contents, "BVH").parts[0].shape.faces) == 20480

    write_mesh(tmp_path / "ball.ply", trimesh.creation.icosphere(2))
    assert isinstance(represented(field._loaded.contents, "BVH").parts[0].shape, FieldUse)
    with pytest.raises(pytest.fail.Exception, match="trained"):
        represented(
            renderer.load_scene(facing({"file": tmp_path / "ball.ply", "smooth": True}))._loaded.contents, "DDF"
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"safety_factor": 0}, "safety_factor should be greater than 0"),
        ({"safety_factor": 1.01}, "safety_factor should be less than or equal to 1"),
        ({"delta": 0.1}, "has `delta`, which is for a module"),
        ({"file": None}, "needs a `file`"),
        ({"file": None, "module": "os.system"}, "is not a torch.nn.Module"),
        ({"scale": [1, 1, 1e-4]}, "scale factors may differ at most 1000 times"),
    ],
)
def test_a_wrong_key_of_a_field_is_explained(keys, message, ball):
    with pytest.raises(renderer.InputError, match=message):
        renderer.load_scene({"objects": [{"type": "ddf", "file": ball.with_suffix(".ddf"), **keys}]})


@pytest.mark.slow
def test_without_torch_the_bunny_renders_and_benches_and_training_says_what_to_install(tmp_path):
    output = run_python(f"""
import os, sys
sys.modules["torch"] = None
sys.stderr = sys.stdout
os.chdir({str(tmp_path)!r})
from renderer.cli import run
from renderer.ddf import orders
orders.cache_folder = orders.Path  # not the fields that this user has trained
small = ["--size", "32x24", "--samples", "1", "--device", "cpu"]
assert run([{str(ROOT / "scenes" / "bunny_ddf.yaml")!r}, *small]) == 0
assert run(["bench", {str(ROOT / "scenes" / "bunny.yaml")!r}, "--rays", "500", "--max-triangles", "0", *small]) == 0
assert run(["ddf", "train", {str(ROOT / "assets" / "bunny.ply")!r}]) == 2
""")
    assert "camera rays" in output and "neural preset is left out" in output and 'pip install ".[train]"' in output


class Floor(torch.nn.Module):
    def forward(self, positions, directions):
        return -positions[:, 1] / directions[:, 1]


def test_a_negative_distance_is_a_surface_behind_and_casts_no_shadow():
    camera = {"position": [0, 2, 0.1], "look_at": [0, 0, 0], "fov": 20}
    color = picture(in_grey({"module": Floor()}, camera=camera, lights=[{"type": "sun"}]), samples=2).color
    np.testing.assert_allclose(color, 0.7 * 3 / np.pi, rtol=1e-4)


class ThroughNumpy(Ball):
    def forward(self, positions, directions):
        positions *= 2
        return torch.from_numpy(super().forward(torch.from_numpy(positions.numpy() / 2), directions).numpy())


class Halved(Ball):
    def __init__(self):
        super().__init__()
        self.unused = torch.nn.Parameter(torch.zeros(1, dtype=torch.float16))

    def forward(self, positions, directions):
        assert positions.dtype == torch.float16
        return super().forward(positions.float(), directions.float()).half()


@pytest.mark.parametrize(
    ("module", "keys"),
    [
        (Ball(), {"safety_factor": 1}),
        (Ball(), {"delta": 0.1, "bounds": [[-60] * 3, [60] * 3], "clearance": 0.24}),
        pytest.param(Ball(), {"delta": 0.02, "safety_factor": 0.02}, marks=pytest.mark.slow),
        (ThroughNumpy(), {}),
        (Halved(), {}),
    ],
    ids=["whole steps", "short delta", "many steps", "numpy", "float16"],
)
def test_awkward_modules_and_settings_still_find_the_ball(module, keys):
    across = np.linspace(0, 0.6, 25)
    origins = np.column_stack([[*across, 0.9], np.zeros(26), np.full(26, 1.5)])
    hits = renderer.load_geometry(module, **keys).intersect(origins, np.tile([0, 0, -1], (26, 1)))
    np.testing.assert_allclose(hits.distance, [*(1.5 - np.sqrt(0.64 - across**2)), np.inf], atol=2e-3)


def test_a_module_of_one_argument_is_told_what_it_gets():
    with pytest.raises(renderer.InputError, match=r"Linear: the field has a `module` whose forward does not take two"):
        renderer.load_geometry(torch.nn.Linear(6, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"colors": False}, {"material": "red"}, {"material": "red", "colors": True}], ids=str
)
def test_a_field_and_its_mesh_have_the_same_colours_whatever_the_keys(keys, tmp_path):
    ball = trimesh.creation.icosphere(2)
    ball.visual.vertex_colors = [90, 150, 240]
    ball.export(tmp_path / "blue.ply")
    path = renderer.train_ddf(tmp_path / "blue.ply", tmp_path / "blue.ddf", resolution=8, steps=1).path
    scene = renderer.load_scene(
        facing({"file": path, "scale": 2, **keys}, materials={"red": {"color": [0.9, 0.4, 0.3]}})
    )
    field, mesh = (
        renderer.render(side, size=(4, 4), samples=1, aovs=["albedo"])
        for side in (scene, renderer.Scene(replace(scene._loaded, contents=represented(scene._loaded.contents, "BVH"))))
    )
    np.testing.assert_allclose(field.albedo, mesh.albedo, atol=0.01)
