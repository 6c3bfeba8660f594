import struct
import tracemalloc
import zlib

import mitsuba
import numpy as np
import OpenEXR
import pytest
from PIL import Image

from renderer.core.color import linear_to_srgb, srgb_to_linear
from renderer.core.errors import InputError
from renderer.io.images.pictures import read_radiance, read_texture_pixels, write_image

RADIANCE = np.random.default_rng(0).uniform(0, 900, (5, 16, 3)).astype(np.float32)
RADIANCE[1] = 2  # A row of runs, for run-length coding.


def write_channels(path, channels):
    OpenEXR.File({"type": OpenEXR.scanlineimage}, channels).write(str(path))
    return path


def test_srgb_curve_has_its_known_values_and_inverts():
    np.testing.assert_allclose(srgb_to_linear(np.array([0, 0.02, 0.5, 1])), [0, 0.001548, 0.214041, 1], atol=1e-6)
    values = np.linspace(-0.1, 2, 99, dtype=np.float32)
    np.testing.assert_allclose(linear_to_srgb(srgb_to_linear(values)), values, atol=1e-6)
    assert srgb_to_linear(values).dtype == np.float32


@pytest.mark.parametrize(
    ("name", "mode", "stored", "expected"),
    [
        ("a.png", "L", 70, [70, 70, 70, 255]),
        ("a.png", "LA", (70, 9), [70, 70, 70, 9]),
        ("a.png", "I;16", 70 * 257, [70, 70, 70, 255]),
        ("a.png", "1", 1, [255, 255, 255, 255]),
        ("a.png", "P", (10, 20, 30), [10, 20, 30, 255]),
        ("a.tga", "RGBA", (1, 2, 3, 4), [1, 2, 3, 4]),
        ("a.jpg", "CMYK", (0, 255, 255, 0), [255, 0, 0, 255]),
    ],
)
def test_every_pixel_mode_becomes_rgba(tmp_path, name, mode, stored, expected):
    Image.new(mode, (3, 2), stored).save(tmp_path / name)
    pixels = read_texture_pixels(tmp_path / name)
    assert pixels.dtype == np.uint8
    assert pixels.tolist() == [[expected] * 3] * 2


def test_png_radiance_is_decoded_from_srgb(write):
    radiance = read_radiance(write("a.png", np.array([[[0, 128, 255]]])))
    np.testing.assert_allclose(radiance, [[[0, 0.21586, 1]]], atol=1e-5)


def test_run_length_hdr_keeps_values_above_one(tmp_path):
    mitsuba.Bitmap(RADIANCE).write(str(tmp_path / "a.hdr"))
    np.testing.assert_allclose(read_radiance(tmp_path / "a.hdr"), RADIANCE, atol=4)


@pytest.mark.parametrize(
    ("order", "reds"), [(b"-Y 2 +X 1", [[8], [16]]), (b"+Y 2 +X 1", [[16], [8]]), (b"-X 2 -Y 1", [[16, 8]])]
)
def test_flat_hdr_follows_its_scan_order(write, order, reds):
    path = write("a.hdr", b"#?RGBE\n\n" + order + b"\n" + bytes([128, 0, 0, 132, 128, 0, 0, 133]))
    assert read_radiance(path)[..., 0].tolist() == reds


def test_real_hdr_matches_mitsuba(data):
    path = data / "envmaps/envmap.hdr"
    np.testing.assert_array_equal(read_radiance(path), np.array(mitsuba.Bitmap(str(path))))


def test_half_luminance_exr_is_grey(tmp_path):
    path = write_channels(tmp_path / "a.exr", {"Y": np.array([[0.5, 300]], np.float16)})
    assert read_radiance(path).tolist() == [[[0.5] * 3, [300] * 3]]


@pytest.mark.parametrize("names", ["Y", "YA", "YZ"])
def test_tiled_luminance_exr_is_grey(tmp_path, names):
    tiles = OpenEXR.TileDescription()
    tiles.xSize = tiles.ySize = 4
    channels = {name: RADIANCE[..., index].astype(np.float16) for index, name in enumerate(names)}
    OpenEXR.File({"type": OpenEXR.tiledimage, "tiles": tiles}, dict(channels)).write(str(tmp_path / "a.exr"))
    np.testing.assert_array_equal(read_radiance(tmp_path / "a.exr"), np.dstack([channels["Y"]] * 3))


@pytest.mark.parametrize(
    ("first", "expected"),
    [((1, 1), [[0, 0, 0], [0, 1, 2], [0, 3, 4]]), ((-1, 2), [[0, 0, 0], [0, 0, 0], [2, 0, 0]])],
)
def test_exr_shows_its_display_window(tmp_path, first, expected):
    windows = {"dataWindow": (first, np.add(first, 1)), "displayWindow": ((0, 0), (2, 2))}
    header = {name: tuple(np.array(window, np.int32)) for name, window in windows.items()}
    OpenEXR.File(header, {"Y": np.array([[1, 2], [3, 4]], np.float32)}).write(str(tmp_path / "a.exr"))
    pixels = read_texture_pixels(tmp_path / "a.exr")
    assert pixels[..., 0].tolist() == expected and pixels[..., 3].tolist() == np.sign(expected).tolist()


@pytest.mark.parametrize("channels", [1, 3])
def test_pfm_matches_mitsuba(tmp_path, channels):
    mitsuba.Bitmap(RADIANCE[..., :channels].copy()).write(str(tmp_path / "a.pfm"))
    assert (read_radiance(tmp_path / "a.pfm") == RADIANCE[..., :channels]).all()


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_big_endian_pfm_is_scaled_and_begins_at_the_bottom(write, end):
    path = write("a.pfm", end.join([b"Pf", b"1 2", b"2.0", struct.pack(">2f", 1, 3)]))
    assert read_radiance(path)[..., 0].tolist() == [[6], [2]]


def png(width, height, depth, kind, rows):
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, depth, kind, 0, 0, 0),
        b"IDAT" + zlib.compress(rows),
        b"IEND",
    ]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@pytest.mark.parametrize(
    ("kind", "stored", "expected"),
    [(2, [9, 70, 200], [9, 70, 200, 255]), (4, [70, 9], [70, 70, 70, 9]), (6, [1, 2, 3, 4], [1, 2, 3, 4])],
)
def test_16_bit_png_is_scaled_to_8(write, kind, stored, expected):
    path = write("a.png", png(1, 1, 16, kind, b"\0" + (257 * np.array(stored)).astype(">u2").tobytes()))
    assert read_texture_pixels(path).tolist() == [[expected]]


@pytest.mark.parametrize(
    ("origin", "reds"), [(0, [[3, 4], [1, 2]]), (0x20, [[1, 2], [3, 4]]), (0x30, [[2, 1], [4, 3]])]
)
def test_run_length_tga_follows_its_origin(write, origin, reds):
    rows = b"".join(bytes([1, 0, 0, first, 0, 0, first + 1]) for first in (1, 3))
    pixels = read_texture_pixels(write("a.tga", struct.pack("<2xB9xHHBB", 10, 2, 2, 24, origin) + rows))
    assert pixels[..., 0].tolist() == reds and (pixels[..., 3] == 255).all()


def test_a_transparent_colour_is_clear(tmp_path):
    Image.fromarray(np.array([[[1, 2, 3], [4, 5, 6]]], np.uint8)).save(tmp_path / "a.png", transparency=(4, 5, 6))
    assert read_texture_pixels(tmp_path / "a.png")[0, :, 3].tolist() == [255, 0]


@pytest.mark.slow
def test_a_16k_atlas_is_read_without_a_copy(write):
    side, limit = 16384, Image.MAX_IMAGE_PIXELS
    path = write("a.png", png(side, side, 1, 0, bytes(1 + side // 8) * (side - 1) + b"\0" + b"\xff" * (side // 8)))
    tracemalloc.start()
    pixels = read_texture_pixels(path)
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert pixels.shape == (side, side, 4) and pixels[-2:, -1, 0].tolist() == [0, 255]
    assert peak < 1.1 * pixels.nbytes and limit == Image.MAX_IMAGE_PIXELS


def test_an_image_beyond_the_limit_is_refused(refusal):
    assert "limit" in refusal("a.png", png(30000, 20000, 1, 0, b""), read_texture_pixels)


def test_layered_exr_gives_its_colour_layer(tmp_path):
    channels = {f"view.{name}": RADIANCE[..., index].copy() for index, name in enumerate("RGB")}
    np.testing.assert_array_equal(read_radiance(write_channels(tmp_path / "a.exr", channels)), RADIANCE)


def test_radiance_is_made_finite_and_non_negative(tmp_path, caplog):
    write_image(tmp_path / "a.exr", np.array([[[np.nan, np.inf, -1], [7, 0, 0]]], np.float32))
    assert read_radiance(tmp_path / "a.exr").tolist() == [[[0, 7, 0], [7, 0, 0]]]
    assert "NaN" in caplog.text


@pytest.mark.parametrize("channels", ["RGB", "RGBA", "Z"])
def test_written_exr_holds_the_exact_values(tmp_path, channels):
    pixels = np.random.default_rng(1).normal(size=(4, 6, len(channels))).astype(np.float32).squeeze()[::-1]
    pixels[0, 0] = np.inf
    write_image(tmp_path / "é.EXR", pixels)
    np.testing.assert_array_equal(np.array(mitsuba.Bitmap(str(tmp_path / "é.EXR"))), pixels)
    assert set(OpenEXR.File(str(tmp_path / "é.EXR"), separate_channels=True).channels()) == set(channels)


@pytest.mark.parametrize(("name", "channels", "tolerance"), [("a.png", 3, 0), ("a.png", 4, 0), ("a.jpeg", 3, 3)])
def test_written_picture_reads_back(tmp_path, name, channels, tolerance):
    pixels = np.arange(8 * 8 * channels, dtype=np.uint8).reshape(8, 8, channels)
    write_image(tmp_path / name, pixels)
    np.testing.assert_allclose(np.array(mitsuba.Bitmap(str(tmp_path / name)), int), pixels, atol=tolerance)


def test_unknown_output_type_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.xyz.*\.png"):
        write_image(tmp_path / "a.xyz", RADIANCE)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".hdr", ".exr", ".pfm"])
def test_damaged_image_is_read_or_refused_without_other_output(tmp_path, write, refusal, mutations, capfd, suffix):
    pixels = RADIANCE if suffix in (".hdr", ".exr", ".pfm") else RADIANCE.astype(int).astype(np.uint8)
    mitsuba.Bitmap(pixels).write(str(tmp_path / f"whole{suffix}"))
    whole = (tmp_path / f"whole{suffix}").read_bytes()
    assert "cut off" in refusal(f"cut{suffix}", whole[:-60], read_radiance)
    for content in mutations(whole, 150):
        try:
            radiance = read_radiance(write(f"a{suffix}", content))
        except InputError as error:
            assert str(error).isprintable()
        else:
            assert radiance.dtype == np.float32 and np.isfinite(radiance).all() and radiance.min() >= 0
    assert capfd.readouterr() == ("", "")
