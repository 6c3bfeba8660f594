import struct

import pytest

CORNERS = [[0, 0, 0], [1, 0, 0], [0, 1.5, 0]]
BINARY = b"solid facet".ljust(80) + struct.pack("<I12fH", 1, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1.5, 0, 0)
TEXT = """solid vertex test
 facet normal 0 0 1
  outer loop
   vertex 0 0 0
   vertex 1E0 0 0
   vertex\t0 1.5e+00 0
  endloop
 endfacet
endsolid vertex test
"""


@pytest.mark.parametrize("content", [BINARY, TEXT, TEXT.upper(), TEXT.replace("\n", "\r\n").encode("utf-16")])
def test_text_and_binary_are_told_apart_by_content(load_mesh, content):
    mesh = load_mesh("a.stl", content)
    assert mesh.positions[mesh.faces].tolist() == [CORNERS]
    assert mesh.normals is None


def test_every_solid_is_read(load_mesh):
    assert len(load_mesh("a.stl", TEXT * 3).faces) == 3


@pytest.mark.parametrize("content", [BINARY[:-10], BINARY[:50], TEXT[:70], TEXT + TEXT[:70], TEXT[:-21]])
def test_cut_off_stl_is_refused(refusal, content):
    assert "cut off" in refusal("a.stl", content)


@pytest.mark.parametrize("content", [BINARY, TEXT.encode()], ids=["binary", "text"])
def test_mutated_stl_is_read_or_refused(outcomes, mutations, content):
    assert outcomes("a.stl", mutations(content)) == {"read", "refused"}
