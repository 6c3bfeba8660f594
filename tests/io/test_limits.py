"""What is too large is refused by what it claims, before it is read or allocated."""

import struct
import tracemalloc
import zlib

import laspy
import numpy as np
import pytest

import renderer
from renderer.core import limits


def sparse(path, head, size):
    with path.open("wb") as file:
        file.write(head)
        file.truncate(size)
    return path


def ply(folder, points, faces):
    head = f"ply\nformat binary_little_endian 1.0\nelement vertex {points}\n"
    head += "".join(f"property float {axis}\n" for axis in "xyz")
    head += f"element face {faces}\nproperty list uchar int vertex_indices\nend_header\n"
    return sparse(folder / "a.ply", head.encode(), len(head) + 12 * points + 13 * faces)


def stl(folder, faces):
    return sparse(folder / "a.stl", bytes(80) + struct.pack("<I", faces), 84 + 50 * faces)


def las(folder, points):
    laspy.LasData(laspy.LasHeader(version="1.2")).write(path := folder / "a.las")
    content = path.read_bytes()
    return sparse(path, content[:107] + struct.pack("<I", points) + content[111:], len(content) + 34 * points)


def text(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def with_sky(folder, side):
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0), b"IDAT"]
    png = b"".join(struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return {"lights": [{"file": text(folder, "a.png", b"\x89PNG\r\n\x1a\n" + png)}]}


def npy(folder, side):
    with (folder / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (side,) * 3})
    return folder / "a.npy"


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(12))
MERGES = "a0: &a0 {b: 1}\n" + "".join(f"a{k + 1}: &a{k + 1} {{<<: [{f'*a{k}, ' * 9}]}}\n" for k in range(12))
CASES = {
    "PLY faces": (lambda folder: ply(folder, 3, 2**27 + 1), "triangles, more than the limit"),
    "PLY points": (lambda folder: ply(folder, 2**28 + 1, 0), "points, more than the limit"),
    "STL faces": (lambda folder: stl(folder, 2**27 + 1), "triangles, more than the limit"),
    "LAS points": (lambda folder: las(folder, 2**28 + 1), "points, more than the limit"),
    "voxels": (lambda folder: npy(folder, 1100), "more than the limit"),
    "pixels": (lambda _: {"image": {"width": 20000, "height": 20000}}, "more than the limit"),
    "scene bytes": (lambda folder: sparse(folder / "a.yaml", b"#", 2**32), "bytes, more than the limit"),
    "aliases": (lambda folder: text(folder, "a.yaml", LAUGHS), "line 8: its aliases"),
    "merges": (lambda folder: text(folder, "a.yaml", MERGES), "its aliases"),
    "a loop": (lambda folder: text(folder, "a.yaml", "objects: &a [*a]"), "within what it stands for"),
    "nesting": (lambda folder: text(folder, "a.yaml", "[" * 10**5), "too deep"),
    "memory for faces": (lambda folder: stl(folder, 10**7), "not enough memory for 10,000,000 triangles"),
    "memory for points": (lambda folder: las(folder, 10**8), "not enough memory"),
    "memory for text": (lambda folder: sparse(folder / "a.obj", b"v 0 0 0\n", 2**29), "not enough memory"),
    "memory for voxels": (lambda folder: npy(folder, 700), "not enough memory"),
    "memory for a map": (lambda folder: with_sky(folder, 12000), "not enough memory"),
    "memory for the film": (lambda _: {"image": {"width": 8000, "height": 8000}}, "not enough memory for 8000 x"),
}


@pytest.mark.parametrize("case", CASES)
def test_too_much_is_refused_before_it_is_allocated(tmp_path, monkeypatch, case):
    monkeypatch.setattr(limits, "free_memory", lambda: 10**9)
    make, cause = CASES[case]
    source = make(tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(renderer.InputError, match=cause):
            renderer.render(renderer.load_scene(source))
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()


def test_free_memory_heeds_a_container(tmp_path, monkeypatch):
    assert limits.free_memory() > 10**8
    monkeypatch.setattr(limits, "CGROUPS", [(text(tmp_path, "max", "1000\n"), text(tmp_path, "swap", "0\n"))])
    assert limits.free_memory() == 0
