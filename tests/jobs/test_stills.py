"""`render` and `Frame`, as programs use them."""

import io
import signal
import sys
import tracemalloc

import numpy as np
import OpenEXR
import pytest
from fixtures import facing, picture, run_python, screen
from IPython.core.formatters import DisplayFormatter
from PIL import Image
from subjects import BUNNY, ROOT, knot, lit_box, write_ply

import renderer

BALL = facing({"radius": 0.8, "material": "red"}, materials={"red": {"color": [0.8, 0.1, 0.2]}})


def exr(path):
    return {name: channel.pixels for name, channel in OpenEXR.File(str(path)).channels().items()}


def test_the_public_api_is_what_the_docs_describe():
    text = (ROOT / "docs" / "api.md").read_text()
    assert all(getattr(renderer, name).__name__ in text for name in renderer.__all__)


def test_a_frame_is_linear_float32_of_the_size_asked_for():
    frame = renderer.render(
        renderer.load_scene({"image": {"width": 5, "height": 3}, "lights": [{"color": [7, 0.5, 0]}]})
    )
    assert (frame.color.shape, frame.color.dtype, frame.samples) == ((3, 5, 3), np.float32, 64)
    assert (frame.color == [7, 0.5, 0]).all()
    assert frame.alpha is frame.depth is frame.normal is frame.albedo is None


def test_the_seed_alone_decides_the_noise(monkeypatch):
    first, other = (picture(lit_box(), seed=seed).color for seed in (1, 2**32 - 1))
    monkeypatch.setattr("renderer.jobs.running.PASS_SECONDS", 0)
    np.testing.assert_array_equal(picture(lit_box(), seed=1).color, first)
    assert (first != other).mean() > 0.8


def test_aovs_are_raw_and_change_nothing_else():
    frame = picture(BALL, size=(64, 64), aovs=["depth", "normal", "albedo"])
    x, y = np.meshgrid(np.arange(0.5, 64) / 32 - 1, 1 - np.arange(0.5, 64) / 32)
    inside, outside = np.hypot(x, y) < 0.7, np.hypot(x, y) > 0.85
    z = np.sqrt(0.64 - x[inside] ** 2 - y[inside] ** 2)
    np.testing.assert_allclose(frame.depth[inside], 5 - z, atol=2e-3)
    np.testing.assert_allclose(frame.normal[inside], np.column_stack([x[inside], y[inside], z]) / 0.8, atol=2e-3)
    assert np.allclose(frame.albedo[inside], [0.8, 0.1, 0.2])
    assert np.isposinf(frame.depth[outside]).all()
    assert not frame.normal[outside].any()
    assert not frame.albedo[outside].any()
    np.testing.assert_array_equal(frame.color, picture(BALL, size=(64, 64)).color)


def test_exr_holds_the_values_untouched_and_aovs_go_beside_it(tmp_path):
    frame = picture({**BALL, "image": {"exposure": 3}}, aovs=["depth", "normal"])
    frame.save(tmp_path / "ball.v2.exr")
    np.testing.assert_array_equal(exr(tmp_path / "ball.v2.exr")["RGB"], frame.color)
    np.testing.assert_array_equal(exr(tmp_path / "ball.v2.normal.exr")["RGB"], frame.normal)
    np.testing.assert_array_equal(exr(tmp_path / "ball.v2.depth.exr")["Z"], frame.depth)
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
@pytest.mark.parametrize(
    ("radiance", "image", "code"), [(0.18, {}, 118), (0.09, {"exposure": 1}, 118), (1, {"tonemap": "clip"}, 255)]
)
def test_png_and_jpeg_are_srgb(suffix, radiance, image, code, tmp_path):
    picture({"lights": [{"color": radiance}], "image": image}).save(tmp_path / f"grey{suffix}")
    assert (np.array(Image.open(tmp_path / f"grey{suffix}")) == code).all()


def test_the_soft_curve_keeps_highlights_apart_and_ends_in_white():
    levels = np.float32([0.5, 0.7, 1, 2, 5, 1e6])[:, None] * np.float32([1, 0.5, 0.1])
    codes = renderer.Frame(color=levels[None]).to_srgb()[0].astype(int)
    assert (np.diff(codes, axis=0) > 0).all()
    assert (codes[-1] == 255).all()


def test_a_transparent_background_still_lights_and_png_alpha_is_straight(tmp_path):
    frame = picture(facing(screen(translate=[-1, 0, 0]), image={"transparent": True}), size=(3, 3))
    np.testing.assert_array_equal(frame.alpha[0], [1, 0.5, 0])
    np.testing.assert_allclose(frame.color[0, :, 0], [0.7, 0.35, 0], rtol=1e-5)
    frame.save(tmp_path / "cut.png")
    frame.save(tmp_path / "cut.exr")
    assert np.array(Image.open(tmp_path / "cut.png"))[0].tolist() == [[218] * 3 + [255], [218] * 3 + [128], [0] * 4]
    np.testing.assert_array_equal(exr(tmp_path / "cut.exr")["RGBA"][..., 3], frame.alpha)
    with pytest.raises(renderer.InputError, match="JPEG cannot hold"):
        frame.save(tmp_path / "cut.jpg")


@pytest.mark.slow
def test_denoising_brings_few_samples_nearer_the_truth():
    truth, noisy = (picture(lit_box(), size=(128, 128), samples=samples).color for samples in (128, 2))
    clean = picture(lit_box(), size=(128, 128), samples=2, denoise=True)
    assert np.abs(clean.color - truth).clip(max=0.5).mean() < 0.5 * np.abs(noisy - truth).clip(max=0.5).mean()
    assert clean.albedo is None


def test_a_missing_denoiser_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyoidn", None)
    with pytest.raises(renderer.InputError, match=r"pip install .*\[denoise\]"):
        picture(BALL, denoise=True)


def test_a_time_limit_leaves_the_picture_of_the_samples_it_allowed():
    frame = picture(lit_box(), samples=10**9, time_limit=0.1)
    assert 1 <= frame.samples < 10**9
    np.testing.assert_array_equal(frame.color, picture(lit_box(), samples=frame.samples).color)


def test_ctrl_c_leaves_the_picture_of_the_samples_so_far():
    pressed = []

    def press(done, total):
        if done > 2 and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(renderer.Interrupted) as raised:
            picture(lit_box(), samples=10**9, progress=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    frame = raised.value.frame
    np.testing.assert_array_equal(frame.color, picture(lit_box(), samples=frame.samples).color)


@pytest.mark.slow
def test_memory_does_not_grow_with_samples():
    def peak(samples):
        tracemalloc.start()
        # Unguided, since only the longer job would have the guide's pilots, which take up to 4 MB.
        picture({"lights": [{"color": 1}], "integrator": {"guiding": False}}, size=(8, 8), samples=samples)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1)
    assert peak(300_000) < peak(10_000) + 200_000  # under a byte to a sample; the rest is uncollected garbage


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 0},
        {"samples": 1.5},
        {"seed": -1},
        {"size": (0, 4)},
        {"size": 4},
        {"aovs": ["dept"]},
        {"time_limit": 0},
        {"device": "tpu"},
    ],
)
def test_a_wrong_argument_is_an_input_error(options):
    with pytest.raises(
        renderer.InputError, match=next(iter(options)).replace("aovs", "AOV").replace("_", " ") + "|width"
    ):
        picture(BALL, **options)


@pytest.mark.slow
def test_a_new_mesh_camera_or_seed_traces_and_compiles_nothing(tmp_path):
    """Each process counts the calls of Taichi functions that it traces. The first fills a cache of its own."""

    def traced(model, overrides):
        code = f"""
import renderer, renderer.device.backend
from taichi.lang.kernel_impl import Func
calls, call = [], Func.__call__
Func.__call__ = lambda *arguments: calls.append(1) or call(*arguments)
frame = renderer.render(renderer.load_scene({str(model)!r}, {overrides}), size=(16, 16), samples=2, device="cpu")
print(len(calls), frame.color.sum())
"""
        calls, total = run_python(code, TI_OFFLINE_CACHE_FILE_PATH=str(tmp_path / "cache")).split()
        return int(calls), float(total), sorted((tmp_path / "cache").glob("*.tic"))

    (tmp_path / "leaf.mtl").write_text(f"newmtl leaf\nKe 1 1 1\nd 0.5\nmap_Kd {ROOT / 'assets' / 'checker.png'}\n")
    (tmp_path / "leaf.obj").write_text(
        "mtllib leaf.mtl\nusemtl leaf\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1\n"
    )
    calls, total, cached = traced(BUNNY, {})
    assert calls > 100
    assert traced(BUNNY, {}) == (0, total, cached)
    for model in (write_ply(tmp_path / "knot.ply", *knot(500)), tmp_path / "leaf.obj"):
        assert traced(model, {"camera.type": "orthographic", "image.seed": 5})[::2] == (0, cached)


def test_rendering_never_imports_torch():
    code = "import renderer, sys; renderer.render(renderer.load_scene({}), size=(2, 2)); print('torch' in sys.modules)"
    assert run_python(code).strip() == "False"


def test_a_frame_shows_itself_in_jupyter():
    frame = renderer.Frame(color=np.random.default_rng(0).random((5, 7, 3), np.float32))
    shown = DisplayFormatter().format(frame)[0]["image/png"]
    np.testing.assert_array_equal(Image.open(io.BytesIO(shown)), frame.to_srgb())
