import contextlib
import re
import struct

import lzf
import numpy as np
import pytest
import scans
from hypothesis import given, settings
from hypothesis import strategies as st

from renderer import InputError
from renderer.core.color import srgb_to_linear
from renderer.io.points.reading import is_cloud, read_cloud

POINTS = (scans.sphere(12).points * 3).round(3)
NORMALS, COLORS = (POINTS / 3).round(4), np.arange(36).reshape(12, 3) * 7


def lines(*columns, separator=" "):
    return "".join(separator.join(f"{value:g}" for value in row) + "\n" for row in np.column_stack(columns))


def pcd(encoding):
    words = (COLORS @ [65536, 256, 1]).astype("<u4")
    columns = [*POINTS.T.astype("<f4"), np.zeros((12, 3), "u1"), *NORMALS.T.astype("<f4"), words]
    header = "VERSION .7\nFIELDS x y z _ normal_x normal_y normal_z rgb\nSIZE 4 4 4 1 4 4 4 4\nTYPE F F F U F F F F\n"
    header += f"COUNT 1 1 1 3 1 1 1 1\nWIDTH 12\nHEIGHT 1\nPOINTS 12\nDATA {encoding}\n"
    if encoding == "ascii":
        rows = np.column_stack([*columns[:-1], words.view("<f4")])
        return (header + "".join(" ".join(f"{value:.9g}" for value in row) + "\n" for row in rows)).encode()
    if encoding == "binary":
        return header.encode() + b"".join(column[k].tobytes() for k in range(12) for column in columns)
    plain = b"".join(column.tobytes() for column in columns)
    packed = lzf.compress(plain, 2 * len(plain))
    return header.encode() + struct.pack("<II", len(packed), len(plain)) + packed


FILES = {
    "sheet.csv": b"A scan,,\n,,\n"
    + re.sub(r"[^,\n]+", r'"\g<0>"', "x,y,z,r,g,b,nx,ny,nz\n" + lines(POINTS, COLORS, NORMALS, separator=",")).encode(),
    "plain.xyz": lines(POINTS, COLORS, NORMALS).encode(),
    "swapped.xyz": lines(POINTS, NORMALS, COLORS / 255, separator="\t").encode("utf-16"),
    "alpha.asc": lines(POINTS, COLORS, np.full(12, 255), NORMALS, separator=", ").encode("utf-8-sig"),
    "titled.xyz": (
        "Scan 3\n//Nx;Ny;Nz;X;Y;Z;R;G;B\n" + lines(NORMALS, POINTS, COLORS, separator=";").replace(".", ",")
    ).encode(),
    "table.xyz": (
        "2024-01-05 scan\nPoint ID,X,Y,Z,Rf,Gf,Bf,Nx,Ny,Nz\n"
        + lines(np.arange(12), POINTS, COLORS / 255, NORMALS, separator=",")
    ).encode(),
    "intensity.xyz": lines(POINTS, COLORS, np.arange(12) % 3, NORMALS).encode(),
    "leica.pts": ("12\n" + lines(POINTS, np.arange(12) * 9, COLORS, NORMALS)).replace("\n", "\r\n").encode(),
    "points.obj": "".join(
        f"{key} {line}\n"
        for key, table in (("v", [POINTS, COLORS]), ("vn", [NORMALS]))
        for line in lines(*table).splitlines()
    ).encode(),
    **{f"{encoding}.pcd": pcd(encoding) for encoding in ("ascii", "binary", "binary_compressed")},
}


@pytest.mark.parametrize("name", [*FILES, "binary.ply"])
def test_every_form_gives_the_same_cloud(tmp_path, name):
    path = tmp_path / name
    path.write_bytes(FILES[name]) if name in FILES else scans.write_cloud(path, POINTS, NORMALS, COLORS)
    cloud = read_cloud(path)
    assert is_cloud(path)
    np.testing.assert_allclose(cloud.positions, POINTS, atol=1e-6)
    np.testing.assert_allclose(cloud.normals, NORMALS, atol=1e-6)
    np.testing.assert_allclose(cloud.colors, srgb_to_linear(COLORS / 255), atol=1e-5)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_las_keeps_survey_coordinates_and_reports_a_cut(tmp_path, suffix):
    import laspy

    las, path, places = laspy.create(point_format=2), tmp_path / f"site{suffix}", POINTS + [665_000, 5_648_000, 0]
    las.header.scales, las.header.offsets = [0.001] * 3, places[0].round()
    las.x, las.y, las.z = places.T
    las.red, las.green, las.blue = COLORS.T * 257
    las.write(path)
    np.testing.assert_allclose(read_cloud(path).positions, places, atol=1e-6, rtol=0)
    np.testing.assert_allclose(read_cloud(path).colors, srgb_to_linear(COLORS / 255), atol=1e-5)
    path.write_bytes(path.read_bytes()[:-52])
    with pytest.raises(InputError, match="cut off"):
        read_cloud(path)


def test_a_colour_of_unit_length_is_not_taken_for_a_normal(tmp_path):
    points = scans.sphere(300).points
    np.savetxt(tmp_path / "red.xyz", np.hstack([points, np.tile([1, 0, 0], (300, 1))]))
    np.savetxt(tmp_path / "flat.xyz", np.hstack([points * [0, 1, 1], np.tile([1, 0, 0], (300, 1))]))
    assert read_cloud(tmp_path / "red.xyz").normals is None
    assert read_cloud(tmp_path / "flat.xyz").colors is None


def test_points_without_a_return_are_left_out_with_a_notice(tmp_path, caplog):
    np.savetxt(tmp_path / "a.xyz", np.vstack([np.full(3, np.nan), POINTS + 5e6]), "%.3f")
    np.testing.assert_allclose(read_cloud(tmp_path / "a.xyz").positions - 5e6, POINTS, atol=1e-6)
    assert "left out: 1 points with a NaN" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xyz", b"", "empty"),
        ("a.xyz", b"0 0 0\n1 0 0\n0 1 0\n0 1 0\n", "3 distinct points"),
        ("a.xyz", lines(np.outer(np.arange(30), [0.1, 0.2, 0.3])).encode(), "collinear"),
        ("a.xyz", lines(POINTS).encode() + b"1 2", "point 13 has 2 numbers"),
        ("a.xyz", b"nan nan nan\n", "0 distinct points"),
        ("a.xyz", b"5,001.11\t6,002.28\t7,005.99\n" * 9, "thousands separator"),
        ("a.xyz", b"1,2,3,4\n1,,5,5\n", "point 2 has an empty field"),
        ("a.csv", b"x,y,z\nn/a,2.5,3\n" + lines(POINTS, separator=",").encode(), "its first point"),
        ("a.pts", b"20\n" + lines(POINTS).encode(), "declares 20 points and holds 12"),
        ("a.pcd", FILES["binary.pcd"][:-5], "cut off"),
        ("a.pcd", FILES["binary_compressed.pcd"][:-5], "cut off"),
        ("a.pcd", FILES["ascii.pcd"].replace(b"SIZE 4 ", b"SIZE "), "do not agree"),
        ("a.e57", b"not a scan", "not of its type"),
        ("a.points", b"not a reconstruction", "not a Fieldtrace reconstruction"),
    ],
)
def test_a_bad_cloud_is_refused_by_name(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_cloud(tmp_path / name)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(FILES)), st.integers(0, 400), st.integers(0, 9), st.binary(max_size=3))
def test_a_mutated_file_gives_a_cloud_or_a_clear_error(tmp_path_factory, name, place, removed, added):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(FILES[name][:place] + added + FILES[name][place + removed :])
    with contextlib.suppress(InputError):
        assert np.isfinite(read_cloud(path).positions).all()


@pytest.mark.parametrize(
    ("name", "count", "has_colors"),
    [("room_scan1.pcd", 112_586, False), ("pond.0.ply", 70_051, True), ("points_cloudcompare.xyz", 101, True)],
)
def test_real_clouds_are_read_whole(data, name, count, has_colors):
    cloud = read_cloud(data / "points" / name)
    assert (len(cloud.positions), cloud.colors is not None) == (count, has_colors)
