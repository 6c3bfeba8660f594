import gzip
import random
import re

import numpy as np
import pytest

from renderer.core.errors import InputError
from renderer.io.scenes.pbrt import directives
from renderer.io.scenes.pbrt.reading import read
from renderer.io.scenes.pbrt.syntax import Parser
from renderer.scene.loading import read_scene

TRIANGLE = 'Shape "trianglemesh" "point3 P" [1 0 0  0 1 0  0 0 1]'


def first_corners(scene):
    return [(part.matrix @ [*part.shape.positions[0], 1])[:3].round(6).tolist() for part in scene.contents.parts]


def test_values_may_be_written_in_every_way_that_pbrt_takes():
    long = np.random.default_rng(0).normal(size=3000)
    text = f"""Shape "a" "float x" 1e1 "integer  n"[1#two ] "\n2]"bool b" true "bool c" ["false" true] # Shape
        "spectrum s" [ # nm\n 400 .5] "spectrum t" [ "a#]b" ] "string f" "dir\\a \\"b" "color c3" [+1 -.5 2.]
        "point P" [{" ".join(map(repr, long.tolist()))}] MediumInterface "a" Translate [1 2 3]"""
    shape, interface, translate = Parser(text.encode(), "f").statements()
    values = {name: list(each.values) for name, each in shape.parameters.items()}
    assert values.pop("P") == long.tolist()
    assert values == {"x": [10], "n": [1, 2], "b": [True], "c": [False, True], "s": [400, 0.5], "t": ["a#]b"]} | {
        "f": ['dir\\a "b'],
        "c3": [1, -0.5, 2],
    }
    assert (interface.arguments, interface.place, list(translate.arguments)) == (["a"], "f, line 5", [1, 2, 3])


@pytest.mark.parametrize(
    ("statements", "corner"),
    [
        ("Translate 1 2 3 Scale 2 2 2", [3, 2, 3]),
        ("Rotate 120 1 1 1", [0, 1, 0]),
        ("Scale 5 5 5 Transform [0 1 0 0  -1 0 0 0  0 0 1 0  7 8 9 1]", [7, 9, 9]),
        ("Scale 2 2 2 ConcatTransform [1 0 0 0  0 1 0 0  0 0 1 0  1 1 1 1]", [4, 2, 2]),
        ("LookAt 0 0 0  1 0 0  0 0 1", [0, 0, 1]),
        ('Translate 0 4 0 CoordinateSystem "a" Identity Scale 3 3 3 CoordSysTransform "a"', [1, 4, 0]),
        ('CoordSysTransform "camera"', [-1, 0, 0]),
        ("AttributeBegin Translate 1 1 1 AttributeEnd TransformBegin Scale 2 2 2 TransformEnd", [1, 0, 0]),
        ("ActiveTransform EndTime Translate 9 9 9 ActiveTransform All Translate 0 1 0", [1, 1, 0]),
    ],
)
def test_transforms_apply_to_what_follows_them_last_first(load, statements, corner):
    assert first_corners(load(f"{statements} {TRIANGLE}")) == [corner]


def test_instances_share_a_mesh_and_may_come_before_their_object(load):
    scene = load(f"""AttributeBegin Translate 0 0 5 ObjectInstance "a" AttributeEnd
        ObjectBegin "a" Scale 2 2 2 {TRIANGLE} ObjectEnd ObjectBegin "unused" {TRIANGLE} ObjectEnd
        Rotate 90 0 0 1 ObjectInstance "a" """)
    assert first_corners(scene) == [[2, 0, 5], [0, 2, 0]]
    assert len(scene.description.objects) == len({part.shape for part in scene.contents.parts}) == 1


def test_include_leaves_its_state_and_import_does_not_and_names_are_beside_the_main_file(load, write):
    write("parts/outer.pbrt", 'Translate 1 0 0 Include "parts/inner.pbrt.gz"')
    write("parts/inner.pbrt.gz", gzip.compress(TRIANGLE.encode()))
    scene = load('Import "parts/outer.pbrt" Include "parts/outer.pbrt" Include "parts\\outer.pbrt"')
    assert first_corners(scene) == [[2, 0, 0], [2, 0, 0], [3, 0, 0]]
    assert len({part.shape for part in scene.contents.parts}) == 1
    packed = write("main.pbrt.gz", gzip.compress(b'WorldBegin Include "parts/outer.pbrt"'))
    assert [path.name for path in read(packed).included] == ["outer.pbrt", "inner.pbrt.gz"]


def test_attributes_are_defaults_within_their_block_and_need_not_be_used(load, caplog):
    scene = load(f"""AttributeBegin Attribute "shape" "float radius" 3 Shape "sphere" Shape "sphere" "float radius" 2
        {TRIANGLE} AttributeEnd Shape "sphere" """)
    assert [getattr(each, "radius", 0) for each in scene.description.objects] == [3, 2, 0, 1]
    assert not caplog.text


def test_a_name_may_be_used_early_and_a_second_definition_ends_with_its_block(load):
    define = 'MakeNamedMaterial "m" "string type" "diffuse" "float reflectance" {}'.format
    use = 'NamedMaterial "m" Shape "sphere"'
    scene = load(f"{use} {define(0.25)} AttributeBegin {define(0.75)} {use} AttributeEnd {use}")
    assert [part.material.color[0] for part in scene.contents.parts] == [0.25, 0.75, 0.25]


def test_one_notice_names_all_that_is_unknown_or_unused(load, caplog):
    load(
        'Shape "sphere" "float radus" 2 Shape "nurbs" Material "velvet" '
        'ActiveTransform EndTime Scale 2 2 2 Shape "disk"',
        'Option "bool forcediffuse" true Option "integer seed" 3',
    )
    (message,) = caplog.messages
    assert all(word in message for word in ("'radus'", "'nurbs'", "'velvet' as diffuse", "motion blur", "forcediffuse"))
    assert "seed" not in message


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ('\nShap "sphere"', "line 3: expected a directive, such as Shape, and found 'Shap'"),
        ('Shape "sphere"\n"float radius" [1,5]', "line 3: '1,5' has a decimal comma"),
        ('Shape "sphere" "float radius" [1 2]', "line 2: 'radius' should have 1 value, not 2"),
        ('Shape "sphere" "string radius" "1"', "should have the type float, not string"),
        ('Shape "sphere" "float radius" [nan]', "NaN"),
        ('Shape "sphere" "float radius" [1', "line 2: a [ is never closed"),
        ('Shape "disk" "float innerradius" -1', "line 2: objects[0].inner_radius"),
        ('Shape "sphere', "line 2: a string has no closing quote"),
        ("Translate 1 2", "Translate takes 3 numbers, not 2"),
        ("LookAt 0 0 0 0 1 0 0 1 0", "along its own up"),
        ("Transform [1 0 0 5 0 1 0 0 0 0 1 0 0 0 0 1]", "column by column"),
        ("\nAttributeBegin", "line 3: this AttributeBegin is never closed"),
        ("AttributeEnd", "has no AttributeBegin"),
        ('ObjectBegin "a" AttributeEnd', "cannot close the ObjectBegin"),
        ('ObjectBegin "a" ObjectInstance "a" ObjectEnd', "not allowed within"),
        ('ObjectInstance "a"', "line 2: the object 'a' is not defined"),
        ('NamedMaterial "a"\nShape "disk"', "line 2: the material 'a' is not defined"),
        ('Film "rgb"', "not allowed after WorldBegin"),
        ('Include "scene.pbrt"', "line 2: 'scene.pbrt' includes itself"),
        ('Include "gone.pbrt"', "line 2: 'gone.pbrt': no such file"),
        (f'{TRIANGLE}\n"integer indices" [0 1 3]', "line 3: the index 3 is not among the 3 points"),
        ("AttributeBegin " * 1001, "limit of 1000"),
        (TRIANGLE.replace("trianglemesh", "loopsubdiv") + '"integer levels" 99', "more levels than the limit"),
        ('Texture "t" "float" "scale" "texture tex" "t" Shape "disk" "texture alpha" "t"', "'t' is made from itself"),
        (
            'MakeNamedMaterial "m" "string type" "mix" "string materials" ["m" "m"] NamedMaterial "m" Shape "disk"',
            "of itself",
        ),
    ],
    ids=lambda text: text[:24],
)
def test_errors_name_the_file_the_line_and_the_cause(refused, statements, message):
    assert "scene.pbrt, line" in (found := refused(statements)) and message in found


def test_what_doubles_at_each_step_meets_a_limit(refused, write, monkeypatch):
    monkeypatch.setattr(directives, "MAX_REPEATED_STATEMENTS", 5000)
    for step in range(40):
        write(f"{step}.pbrt", f'Include "{step + 1}.pbrt" Include "{step + 1}.pbrt"' if step < 39 else "Identity")
    assert "again and again" in refused('Include "10.pbrt"')
    assert "nested deeper than the limit of 32" in refused('Include "0.pbrt"')
    textures = "".join(f'Texture "{n + 1}" "float" "mix" "texture tex1" "{n}" "texture tex2" "{n}" ' for n in range(30))
    assert "more nodes than" in refused(f'Texture "0" "float" "dots" {textures} Shape "disk" "texture alpha" "30"')
    mixes = "".join(
        f'MakeNamedMaterial "{n + 1}" "string type" "mix" "string materials" ["{n}" "{n}"] ' for n in range(999)
    )
    for top in (20, 999):
        world = f'MakeNamedMaterial "0" "string type" "diffuse" {mixes} NamedMaterial "{top}" Shape "disk"'
        assert "more materials than" in refused(world)
    world = f'ObjectBegin "a" {TRIANGLE * 4100} ObjectEnd ' + 'ObjectInstance "a" ' * 4100
    assert "shapes with their instances, more than the limit" in refused(world)


OPTIONS = """ColorSpace "rec2020" LookAt 0 0 5 0 0 0 0 1 0
MakeNamedMedium "fog" "string type" "homogeneous" "float g" .2
MediumInterface "" "fog" Camera "perspective" "float fov" 30 "float lensradius" .1 "float screenwindow" [ -1 1 -1 1 ]
Film "rgb" "integer xresolution" 8 "integer yresolution" 8 "float iso" 50 "float whitebalance" 5000
PixelFilter "gaussian" "float sigma" .5 Sampler "stratified" "integer xsamples" 2 Integrator "bdpt" "integer maxdepth" 3
"""
WORLDS = [
    """LightSource "spot" "blackbody I" 3000 "float power" 2 "float coneangle" 20 "point3 to" [ 0 1 0 ] Rotate 30 0 1 0
LightSource "distant" "spectrum L" [ 400 1 700 2 ]
LightSource "infinite" "string filename" "i.png" "float illuminance" 1
LightSource "projection" "string filename" "i.png" "float fov" 20 "float power" 1 Scale 1 2 1
AreaLightSource "diffuse" "float power" 3 Shape "bilinearmesh" "point3 P" [ 0 0 0 1 0 0 0 1 0 1 1 1 ]""",
    """Texture "i" "spectrum" "imagemap" "string filename" "i.png" "float uscale" 2
"string wrap" "black" "float scale" 2
Texture "c" "float" "checkerboard" "float tex1" .5 "float vscale" 3 MakeNamedMaterial "a" "string type" "coateddiffuse"
"texture reflectance" "i" "texture roughness" "c" "float eta" 1.4 "float thickness" .1
MakeNamedMaterial "b" "string type"
"coatedconductor" "spectrum conductor.k" "metal-Au-k" "float interface.eta" 1.3 Material "mix" "string materials"
[ "a" "b" ] Shape "sphere" "float radius" 2 "texture alpha" "c" Material "subsurface" "float eta" 1.3 Shape "disk"
Material "hair" "float eumelanin" 1 Shape "curve" "point3 P" [ 0 0 0 1 0 0 1 1 0 1 1 1 ] "float width" .1""",
    """MakeNamedMedium "g" "string type" "uniformgrid" "integer nx" 2 "float density" [ 1 2 ]
"float temperature" [ 900 0 ]
"point3 p1" [ 1 1 1 ] ObjectBegin "o" Material "dielectric" "spectrum eta" [ 400 1.6 700 1.5 ] Translate 1 0 0
Shape "loopsubdiv" "integer levels" 1 "point3 P" [ 0 0 0 1 0 0 0 1 0 0 0 1 ]
"integer indices" [ 0 2 1 0 1 3 0 3 2 1 2 3 ]
ObjectEnd AttributeBegin Scale 1 1 2 ObjectInstance "o" AttributeEnd MediumInterface "g" "fog" Material "interface"
Shape "cylinder" "float phimax" 20 "float zmin" 0 "float radius" 1""",
]


def with_words_replaced(text, count):
    chance = random.Random(0)
    numbers, strings = (list(re.finditer(pattern, text)) for pattern in (r"(?<= )-?[\d.]+(?=\s)", r'"[^"]*"'))
    for _ in range(count):
        if chance.random() < 0.7:
            word, other = (
                chance.choice(numbers),
                chance.choice(["0", "-1", "1e30", "-1e37", "1e-300", "2000000000", ""]),
            )
        else:
            word, other = chance.choice(strings), chance.choice(strings)[0]
        yield text[: word.start()] + other + text[word.end() :]


@pytest.mark.parametrize("count", [40, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("world", range(len(WORLDS)))
def test_any_mutation_gives_a_scene_or_one_line(write, mutations, world, count):
    write("i.png", np.arange(48).reshape(4, 4, 3))
    text, seen = f"{OPTIONS} WorldBegin {WORLDS[world]}\n", set()
    assert read_scene(write("scene.pbrt", text)).contents.parts
    for content in (*mutations(text.encode(), count), *with_words_replaced(text + "WorldEnd" * (world == 1), count)):
        try:
            seen.add(bool(read_scene(write("scene.pbrt", content))))
        except InputError as error:
            assert "scene.pbrt" in str(error) and str(error).isprintable()
            seen.add(False)
    assert seen == {True, False}


def test_a_carriage_return_alone_ends_a_comment(load, write):
    write("part.pbrt", b'# two balls\rShape "sphere" # one\rShape "sphere"\r')
    assert len(load('Include "part.pbrt"').contents.parts) == 2


def test_a_particle_without_a_size_is_named_and_the_others_are_shown(load, caplog):
    assert len(load('Shape "sphere" "float radius" 0 Shape "sphere"').contents.parts) == 1
    assert "shapes with a radius of zero" in caplog.text
