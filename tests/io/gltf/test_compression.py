import json
import sys
import zlib

import numpy as np
import pytest
import zstandard
from gltf_files import TRIANGLE, Gltf, ktx2, solid_block

import renderer
from renderer.io.images.pictures import read_texture_pixels
from renderer.io.meshes.reading import read_model

POSITIONS = np.array([[0, 0, 0, 0], [900, 0, 0, 0], [0, 700, 0, 0], [900, 700, 50, 0]], np.uint16)
FACES = np.array([0, 1, 2, 2, 1, 3], np.uint16)
NORMAL = np.array([0.36, 0.48, 0.8])
COLORS = [[200, 30, 90, 255], [5, 250, 60, 128]]
TWO_BLOCKS = ktx2(4, 8, b"".join(map(solid_block, COLORS)))
needs_meshopt = pytest.mark.skipif(sys.version_info < (3, 11), reason="meshopt has no wheels for Python 3.10")


def packed(name="EXT_meshopt_compression", has_fallback=False, change=bytes):
    import meshopt

    file = Gltf(extensionsUsed=[name, "KHR_mesh_quantization"], nodes=[{"mesh": 0, "scale": [0.01] * 3}])
    normals = meshopt.encode_filter_oct(np.tile([*NORMAL, 0], (4, 1)).astype(np.float32), 8, 12)
    streams = [
        (POSITIONS, 8, "ATTRIBUTES", "NONE"),
        (normals, 8, "ATTRIBUTES", "OCTAHEDRAL"),
        (FACES, 2, "TRIANGLES", "NONE"),
    ]
    plain = [POSITIONS, np.rint(np.tile([*NORMAL, 0], (4, 1)) * 32767).astype(np.int16), FACES]
    for (values, stride, mode, kind), fallback in zip(streams, plain, strict=True):
        data = change(meshopt.encode_gltf_buffer(values, mode))
        source = {"buffer": file.buffer(data), "byteLength": len(data), "byteStride": stride, "count": len(values)}
        buffer = file.buffer(fallback.tobytes()) if has_fallback else file.add("buffers", byteLength=fallback.nbytes)
        extensions = {name: source | {"mode": mode, "filter": kind}}
        file.add("bufferViews", buffer=buffer, byteLength=fallback.nbytes, byteStride=stride, extensions=extensions)
    file.add("accessors", bufferView=0, componentType=5123, type="VEC3", count=4)
    file.add("accessors", bufferView=1, componentType=5122, type="VEC3", count=4, normalized=True)
    file.add("accessors", bufferView=2, componentType=5123, type="SCALAR", count=6)
    file.add("meshes", primitives=[{"attributes": {"POSITION": 0, "NORMAL": 1}, "indices": 2}])
    return json.dumps(file)


def check_packed(path):
    ((mesh, matrix),) = read_model(path).parts
    np.testing.assert_allclose(mesh.positions * matrix[0, 0], POSITIONS[:, :3] / 100)
    np.testing.assert_allclose(mesh.normals, [NORMAL] * 4, atol=2e-3)
    a, b, c = mesh.positions[mesh.faces.T]
    assert np.cross(b - a, c - a)[:, 2].tolist() == [630_000] * 2


@needs_meshopt
@pytest.mark.parametrize("name", ["EXT_meshopt_compression", "KHR_meshopt_compression"])
def test_meshopt_gives_quantised_and_filtered_attributes(write, caplog, name):
    check_packed(write("a.gltf", packed(name)))
    assert not caplog.messages


@needs_meshopt
def test_without_meshopt_a_fallback_is_read_or_the_extra_is_named(write, refusal, monkeypatch):
    with_fallback, without = packed(has_fallback=True), packed()
    monkeypatch.setitem(sys.modules, "meshopt", None)
    check_packed(write("a.gltf", with_fallback))
    assert 'pip install ".[gltf]"' in refusal("a.gltf", without)


@needs_meshopt
def test_mutated_meshopt_is_read_or_refused(outcomes, mutations, refusal):
    streams = []
    packed(change=lambda data: streams.append(data) or data)
    changes = [(old, new) for old in streams for new in mutations(old, 40)]
    files = (packed(change=lambda data, old=old, new=new: new if data == old else data) for old, new in changes)
    assert outcomes("a.gltf", files) == {"read", "refused"}
    assert "size that it cannot have" in refusal(
        "a.gltf", packed().replace('"count": 4, "mode"', '"count": 4000000000, "mode"')
    )


def textured(write, **texture):
    write("a.ktx2", TWO_BLOCKS), write("a.png", np.full((1, 1, 4), 90))
    file = Gltf(images=[{"uri": "a.png"}, {"uri": "a.ktx2"}])
    file.add("textures", extensions={"KHR_texture_basisu": {"source": 1}}, **texture)
    file.mesh(material={"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}, TEXCOORD_0=[[0, 0]] * 3)
    return json.dumps(file)


def test_basis_universal_serves_a_model_and_a_scene(write, load_mesh, tmp_path):
    wanted = np.repeat(COLORS, 16, axis=0).reshape(8, 4, 4)
    np.testing.assert_array_equal(load_mesh("a.gltf", textured(write)).material.color_texture.pixels, wanted)
    scene = {"materials": {"a": {"color_texture": tmp_path / "a.ktx2"}}, "objects": [{"type": "quad", "material": "a"}]}
    np.testing.assert_array_equal(
        renderer.load_scene(scene)._loaded.contents.parts[0].material.color_texture.pixels, wanted
    )


def test_without_the_transcoder_a_fallback_is_read_or_the_extra_is_named(write, load_mesh, refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "opengl_basisu", None)
    assert load_mesh("a.gltf", textured(write, source=0)).material.color_texture.pixels.tolist() == [[[90] * 4]]
    assert 'pip install ".[gltf]"' in refusal("a.gltf", textured(write))


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (ktx2(1, 2, bytes(range(8)), 43), [[0, 1, 2, 3], [4, 5, 6, 7]]),
        (ktx2(1, 2, bytes(range(8)), 44, KTXorientation="ru"), [[6, 5, 4, 7], [2, 1, 0, 3]]),
        (ktx2(1, 1, zlib.compress(b"\7\10"), 16, 3, 2, KTXswizzle="rrrg"), [[7, 7, 7, 8]]),
        (ktx2(1, 1, zstandard.compress(np.array([9, 0.5, 2], "<f2").tobytes()), 90, 2, 6), [[9, 0.5, 2, 1]]),
        (ktx2(1, 1, solid_block([10, 10, 10, 70]), channel=5), [[10, 70, 0, 255]]),
    ],
    ids=["rgba", "bgra upwards", "zlib and swizzle", "half and zstandard", "two channels"],
)
def test_ktx2_channels_and_rows_come_in_our_order(write, content, wanted):
    assert read_texture_pixels(write("a.ktx2", content))[:, 0].tolist() == wanted


def test_mutated_ktx2_is_read_or_refused(write, mutations, refusal):
    seen = set()
    for content in (*mutations(TWO_BLOCKS), *mutations(ktx2(1, 2, zlib.compress(bytes(8)), 43, 3, KTXswizzle="rgb1"))):
        try:
            seen.add(read_texture_pixels(write("a.ktx2", content)).shape[2])
        except renderer.InputError as error:
            seen.add(str(error).isprintable() and "refused")
    assert seen == {4, "refused"}
    assert "more than the limit" in refusal("a.ktx2", ktx2(60000, 60000, bytes(16)), read_texture_pixels)


def test_instances_are_scaled_turned_and_moved_within_their_node(tmp_path, refusal):
    file = Gltf(extensionsRequired=["EXT_mesh_gpu_instancing"])
    attributes = file.accessors(TRANSLATION=[[0, 0, 1], [5, 0, 0], [0, 0, 0]], SCALE=[[1, 1, 1], [2, 3, 1], [0, 0, 0]])
    attributes["ROTATION"] = file.accessor(
        np.array([[0, 0, 0, 127], [0, 0, 90, 90], [0, 0, 0, 127]], np.int8), normalized=True
    )
    file.add(
        "nodes",
        mesh=file.mesh(),
        scale=[10, 10, 10],
        extensions={"EXT_mesh_gpu_instancing": {"attributes": attributes}},
    )
    parts = read_model(file.write(tmp_path / "a.gltf")).parts
    assert parts[0][0] is parts[1][0]
    corners = [TRIANGLE @ matrix[:3, :3].T + matrix[:3, 3] for _, matrix in parts]
    np.testing.assert_allclose(
        corners, [[[0, 0, 10], [10, 0, 10], [0, 10, 10]], [[50, 0, 0], [50, 20, 0], [20, 0, 0]]], atol=1e-9
    )
    assert "more primitives than the limit" in refusal(
        "a.gltf", json.dumps(file).replace('"count": 3,', '"count": 3000000,', 3)
    )
