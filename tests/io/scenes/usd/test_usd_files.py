"""Composition, damaged files, and the process that the library runs in."""

import sys
import zipfile

import numpy as np
import pytest
from fixtures import run_python, slow
from usd_text import CUBE, SQUARE, ST, bound, bounds_of, layer, material, moved, node, prim

from renderer.core.errors import InputError
from renderer.io.scenes.usd import isolation
from renderer.io.scenes.usd.reading import read
from renderer.scene.loading import read_scene

BOX = prim("Cube", "box")


def test_references_payloads_variants_and_sublayers_compose(write):
    choices = 'variantSet "size" = {;"small" {;double size = 1;};"large" {;double size = 8;};}'
    asset = prim("Cube", "asset", choices, head='variantSets = "size"; variants = {string size = "small"}')
    files = [write("Parts/asset.usda", layer(asset, head='defaultPrim = "asset"')), write("under.usda", layer(BOX))]
    prims = (
        prim("", "a", head=r"references = @parts\\ASSET.usda@"),
        prim("", "b", head='payload = @./Parts/asset.usda@; variants = {string size = "large"}'),
    )
    path = write("a.usda", layer(*prims, head="metersPerUnit = 1; subLayers = [@under.usda@]"))
    assert sorted(bounds_of(part)[1, 0] for part in read_scene(path).contents.parts) == [0.5, 1, 4]
    assert read(path).included == files
    write("under.usda", layer())
    assert len(read(path).values["objects"]) == 2


def test_what_does_not_resolve_is_named_and_the_library_says_nothing(load, write, caplog, capfd):
    write("loop.usda", layer(prim("", "a", head="references = @stage.usda@</b>")))
    load(
        BOX,
        prim("", "a", head="references = [@gone.usd@, </nowhere>]"),
        prim("", "b", head="references = @loop.usda@</a>"),
        prim("Mesh", "torn", SQUARE.replace("2,3]", "2,4]")),
        prim("Hologram", "c"),
        head="subLayers = [@absent.usda@]",
    )
    (message,) = caplog.messages
    named = (
        "'gone.usd' (not found)",
        "'absent.usda'",
        "'/nowhere'",
        "includes itself",
        "'/torn' (an index",
        "'Hologram'",
    )
    assert all(each in message for each in named) and capfd.readouterr() == ("", "")


def test_paths_to_the_network_are_never_resolved(parts, write, caplog):
    """On Linux, two slashes name a local file, which shows whether the path was followed."""
    other, picture = write("other.usda", layer(BOX)), write("a.png", np.zeros((1, 1, 3)))
    texture = node("UsdUVTexture", "image", f"asset file = @/{picture.as_posix()}@")
    (part,) = parts(
        prim("", "a", head=f"references = [@/{other.as_posix()}@</box>, @https://example.invalid/a.usd@]"),
        material("m", "color3f diffuseColor.connect = </m/image.outputs:rgb>", nodes=[texture]),
        prim("Mesh", "b", SQUARE, ST, bound("m")),
    )
    assert part.material.color_texture is None and caplog.text.count("(on the network)") == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (layer(BOX, 'def "a" {;float x = (;}'), ", line 9: "),
        (layer(prim("", "a", head="references = @bad.usda@")), "bad.usda, line 2: "),
        (layer(prim("Mesh", "a", SQUARE.replace("[4]", "[5]"))), "faceVertexCounts do not add up"),
        (layer(prim("Mesh", "a", SQUARE.replace("(1,1,0)", "(1,nan,0)"))), "NaN or infinity in 'points'"),
        (layer(), "has no shapes"),
        (
            layer(
                prim(
                    "PointInstancer",
                    "a",
                    "rel prototypes = </a>; int[] protoIndices = [0]; point3f[] positions = [(0,0,0)]",
                )
            ),
            "holds itself",
        ),
        (layer('def "a" {;' * 300, "};" * 300), "nested more than 200 deep"),
    ],
    ids=range(7),
)
def test_a_bad_stage_is_refused_with_its_cause(refusal, write, text, cause):
    write("bad.usda", "#usda 1.0\n}")
    assert cause in refusal("a.usda", text, read)


def test_instancers_of_instancers_are_counted_before_they_are_expanded(refusal):
    def scatter(name, prototype):
        lists = f"int[] protoIndices = {[0] * 2000}; point3f[] positions = {[(0, 0, 0)] * 2000}"
        return prim("PointInstancer", name, f"rel prototypes = </{prototype}>", lists)

    assert "limit of 2,097,152" in refusal("a.usda", layer(BOX, scatter("a", "box"), scatter("b", "a")), read)


def test_a_crash_of_the_library_is_a_refusal_and_the_next_file_is_read(refusal, parts, monkeypatch):
    isolation.LIBRARY.stop()
    with monkeypatch.context() as patch:
        patch.setattr(isolation, "CHILD", (sys.executable, "-c", "import os; os.read(0, 1); os._exit(139)"))
        assert "crashed" in refusal("a.usda", layer(BOX), read)
    assert parts(BOX)


@pytest.mark.slow
def test_nesting_that_overflows_the_stack_of_the_library_is_refused(refusal):
    assert "nested" in refusal("a.usda", layer('def "a" {;' * 200_000, "};" * 200_000), read)


@pytest.mark.slow
def test_references_that_multiply_without_end_run_out_of_time(refusal, monkeypatch):
    monkeypatch.setattr(isolation, "PATIENCE_SECONDS", 1)
    levels = [
        prim("", f"a{k}", *(prim("", name, head=f"references = </a{k + 1}>") for name in "bcde")) for k in range(16)
    ]
    assert "stuck" in refusal("a.usda", layer(*levels, prim("Cube", "a16")), read)


def test_without_the_library_one_message_says_what_to_install(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pxr", None)
    assert 'pip install ".[usd]"' in refusal("a.usda", layer(BOX), read)


def test_time_samples_play_and_what_stands_still_is_read_once(write):
    motion = "double3 xformOp:translate.timeSamples = {10: (0,0,0), 30: (4,0,0)};"
    motion += 'token[] xformOpOrder = ["xformOp:translate"]'
    start = read(write("a.usda", layer(prim("Cube", "a", motion), head="metersPerUnit = 1; timeCodesPerSecond = 10")))
    assert start.duration == 2
    assert [start.at(time).values["objects"][0]["matrix"][0][3] for time in (0, 0.5, 9)] == [0, 1, 4]
    assert list(start.at(1).held.values()) == list(start.held.values())
    assert read(write("b.usda", layer(BOX))).at is None


RICH = layer(
    material(
        "m",
        "float opacity = 0.5",
        "color3f diffuseColor.connect = </m/i.outputs:rgb>",
        nodes=[node("UsdUVTexture", "i", "asset file = @a.png@")],
    ),
    prim("Mesh", "a", SQUARE, ST, bound("m"), moved((1, 2, 3), (4, 5, 6))),
    prim("Mesh", "b", CUBE, "int[] creaseIndices = [0,1]; int[] creaseLengths = [2]; float[] creaseSharpnesses = [2]"),
    prim("PointInstancer", "c", "rel prototypes = </a>; int[] protoIndices = [0]; point3f[] positions = [(1,2,3)]"),
    prim("BasisCurves", "d", "point3f[] points = [(0,0,0), (1,0,0), (1,1,0), (0,1,0)]; int[] curveVertexCounts = [4]"),
    prim("RectLight", "e", "float inputs:width = 2; float inputs:intensity = 9", moved((0, 0, 4))),
    prim("Camera", "f", "float focalLength = 20", moved((0, 0, 9))),
)


def outcome_of(path):
    try:
        return bool(read_scene(path))
    except InputError as error:
        assert path.name in str(error) and str(error).isprintable()
        return False


@pytest.mark.parametrize("suffix", [".usda", *slow(".usdc", ".usdz")])
def test_any_mutation_gives_a_scene_or_a_refusal(write, mutations, suffix):
    write("a.png", np.zeros((2, 2, 3)))
    text = write("rich.usda", RICH)
    if suffix != ".usda":
        target = str(text.with_suffix(suffix))
        export = (
            "Sdf.Layer.FindOrOpen({!r}).Export({!r})"
            if suffix == ".usdc"
            else "UsdUtils.CreateNewUsdzPackage({!r}, {!r})"
        )
        run_python("from pxr import Sdf, UsdUtils;" + export.format(str(text), target))
    assert outcome_of(original := text.with_suffix(suffix))
    assert {outcome_of(write(f"a{suffix}", data)) for data in mutations(original.read_bytes(), 80)} == {True, False}


@pytest.mark.slow
def test_public_stages_load_with_nothing_left_out(data, caplog):
    paths = sorted((data / "usd").rglob("*.usd*"))
    assert paths and all(read_scene(path).contents.parts for path in paths)
    assert not caplog.messages


def test_the_layers_of_a_package_compose_and_are_kept_off_the_network(write, tmp_path, caplog):
    outside, picture = write("outside.usda", layer(BOX)), write("a.png", np.zeros((1, 1, 3)))
    texture = node("UsdUVTexture", "image", r"asset file = @..\\maps\\a.png@")
    inner = layer(
        material("m", "color3f diffuseColor.connect = </m/image.outputs:rgb>", nodes=[texture]),
        prim("Mesh", "b", SQUARE, ST, bound("m")),
        prim("", "a", head=f"references = @/{outside.as_posix()}@</box>"),
    )
    with zipfile.ZipFile(path := tmp_path / "a.usdz", "w") as package:
        package.writestr("root.usda", layer(head=r"subLayers = [@parts\\inner.usda@]"))
        package.writestr("parts/inner.usda", inner)
        package.writestr("maps/a.png", picture.read_bytes())
    picture.unlink()
    (part,) = read_scene(path).contents.parts
    assert part.material.color_texture and "(on the network)" in caplog.text
