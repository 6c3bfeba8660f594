import json
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

import renderer
from renderer.core.model import Material
from renderer.io.stored import container, ddf

STORED = Path(__file__).parents[1] / "stored" / "ddf-1"


def rewritten(path, source, change):
    """A file with a change and a right checksum, as another program might write it."""
    with safetensors.safe_open(STORED / source, "numpy") as file:
        metadata, arrays = file.metadata(), safetensors.numpy.load_file(STORED / source)
    change(metadata, arrays)
    safetensors.numpy.save_file(arrays, path, metadata | {"sha256": container._digest(metadata["facts"], arrays)})
    return path


@pytest.mark.parametrize("name", ["fast", "paper"])
def test_fields_of_version_1_give_the_distances_that_they_gave(name, tmp_path):
    expected = json.loads((STORED / "expected.json").read_text())
    ddf.write_ddf(tmp_path / "copy.ddf", ddf.read_ddf(STORED / f"{name}.ddf"))
    for path in (STORED / f"{name}.ddf", tmp_path / "copy.ddf"):
        hits = renderer.load_geometry(path, device="cpu").intersect(expected["origins"], -np.array(expected["origins"]))
        np.testing.assert_allclose(hits.distance, expected[name]["distances"], atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fast", "paper"])
def test_fields_of_version_1_give_the_picture_that_they_gave(name, tmp_path):
    expected = json.loads((STORED / "expected.json").read_text())
    ddf.write_ddf(tmp_path / "copy.ddf", ddf.read_ddf(STORED / f"{name}.ddf"))
    frame = renderer.render(renderer.load_scene(tmp_path / "copy.ddf"), size=(8, 8), samples=64, aovs=["albedo"])
    np.testing.assert_allclose(frame.albedo.mean(axis=(0, 1)), expected[name]["albedo"], atol=5e-3)


NEURAL, FINISHED = "../ddf-2/neural.ddf", "../ddf-2/fast.ddf"


@pytest.mark.parametrize("name", [NEURAL, FINISHED])
def test_a_field_of_version_2_is_the_two_boxes_that_it_was(name, tmp_path):
    """They are of side 1, about x = -0.6 and x = 0.6."""
    ddf.write_ddf(tmp_path / "copy.ddf", field := ddf.read_ddf(STORED / name))
    assert sorted(material.metallic for material, _ in field.finishes) == [0, 1]
    for path in (STORED / name, tmp_path / "copy.ddf"):
        hits = renderer.load_geometry(path, device="cpu").intersect([[-0.6, 0.1, 2], [0.6, 0.1, 3]], [[0, 0, -1]] * 2)
        np.testing.assert_allclose(hits.distance, [1.5, 2.5], atol=0.02)


def test_a_fast_field_of_one_material_is_still_written_as_version_1(tmp_path):
    ddf.write_ddf(tmp_path / "copy.ddf", ddf.read_ddf(STORED / "fast.ddf"))
    assert b'"version":"1"' in (tmp_path / "copy.ddf").read_bytes()


@pytest.mark.parametrize(
    ("source", "change", "message"),
    [
        ("fast.ddf", lambda m, a: m.update(version="3"), "format version '3', and this Fieldtrace reads up to 2"),
        ("fast.ddf", lambda m, a: m.pop("format"), "is a safetensors file, but not a Fieldtrace distance field"),
        ("fast.ddf", lambda m, a: a["cells"].__setitem__(0, 0), "wrong cells"),
        ("fast.ddf", lambda m, a: a["cells"].__setitem__(-1, 10**9), "damaged"),
        ("fast.ddf", lambda m, a: a.update(signed=a["signed"][:-1]), "wrong signed"),
        ("fast.ddf", lambda m, a: a["size"].fill(10**6), "wrong size"),
        ("fast.ddf", lambda m, a: a["layer0"].fill(np.nan), "wrong layer0"),
        ("fast.ddf", lambda m, a: a.pop("known"), "known"),
        ("fast.ddf", lambda m, a: m.update(facts="[]"), "damaged"),
        (NEURAL, lambda m, a: a.update(features=a["features"][1:]), "wrong features"),
        (NEURAL, lambda m, a: a.update(slabs=a["slabs"][1:]), "wrong slabs"),
        (FINISHED, lambda m, a: a["looks"].fill(2), "wrong looks"),
        (NEURAL, lambda m, a: a.update(layer5=a["layer5"][1:]), "wrong layers"),
        (NEURAL, lambda m, a: a["levels"].fill(3), "wrong cells"),
        (NEURAL, lambda m, a: a["levels"].__setitem__(slice(None, None, 2), 0), "wrong levels"),
        (NEURAL, lambda m, a: m.update(facts=m["facts"].replace("[[{", '[[{"clearcoat": 7, ')), "wrong material"),
        (NEURAL, lambda m, a: m.update(facts=m["facts"].replace("[[{", '[[{"color_texture": 1, ')), "wrong material"),
        ("paper.ddf", lambda m, a: a.update(layer1=a["layer1"][:3]), "wrong layers"),
    ],
)
def test_a_foreign_newer_or_inconsistent_file_is_refused_by_name(source, change, message, tmp_path):
    with pytest.raises(renderer.InputError, match=rf"a\.ddf: .*{message}"):
        ddf.read_ddf(rewritten(tmp_path / "a.ddf", source, change))


@pytest.mark.parametrize(
    ("cut", "message"),
    [(0, "is empty"), (5, "cut off"), (100, "cut off"), (-1, "cut off"), (None, "not a safetensors")],
)
def test_a_cut_off_or_pickled_file_is_called_that(cut, message, tmp_path):
    content = (STORED / "fast.ddf").read_bytes()[:cut] if cut is not None else b"\x80\x04cos\nsystem\n."
    (tmp_path / "a.ddf").write_bytes(content)
    with pytest.raises(renderer.InputError, match=message):
        renderer.load_scene(tmp_path / "a.ddf")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.one_of(st.integers(0, 2000), st.integers(0, 10**6)), st.integers(1, 255))
def test_a_changed_byte_is_an_error_or_changes_nothing(tmp_path_factory, place, flip):
    content, path = bytearray((STORED / "fast.ddf").read_bytes()), tmp_path_factory.getbasetemp() / "changed.ddf"
    content[place % len(content)] ^= flip
    path.write_bytes(content)
    try:
        found = ddf.read_ddf(path)
    except renderer.InputError as error:
        assert "changed.ddf: " in str(error)
    else:
        original = ddf.read_ddf(STORED / "fast.ddf")
        assert all(np.array_equal(getattr(found, key), getattr(original, key)) for key in ("signed", "colors", "cells"))


def test_a_material_that_the_format_does_not_know_is_stored_as_diffuse(tmp_path):
    field = ddf.read_ddf(STORED / "fast.ddf")
    field.material = Material(kind="velvet", color=(0.1, 0.2, 0.3))
    ddf.write_ddf(tmp_path / "a.ddf", field)
    found = ddf.read_ddf(tmp_path / "a.ddf").material
    assert (found.kind, found.color) == ("diffuse", (0.1, 0.2, 0.3))
