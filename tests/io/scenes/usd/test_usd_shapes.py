from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from usd_text import (
    CUBE,
    SQUARE,
    TWO_SQUARES,
    areas_of,
    bound,
    bounds_of,
    material,
    moved,
    node,
    prim,
    triangles_of,
    volume_of,
)

from renderer.io.meshes.polygons import grid_quads
from renderer.io.scenes.usd.polygon_cage import Cage, Channel, levels_within, refined
from renderer.io.scenes.usd.tessellation import along_curves, cage_of
from renderer.scene.loading import read_scene

SMOOTH = 'uniform token subdivisionScheme = "catmullClark"'
RED, GREEN = (1, 0, 0), (0, 1, 0)


def test_a_stage_comes_upright_and_in_metres(parts):
    (part,) = parts(prim("Cube", "a", moved((0, 300, 500), scale=(1, 2, 3))), head='upAxis = "Z"')
    assert_allclose(bounds_of(part), [[-0.01, 4.97, -3.02], [0.01, 5.03, -2.98]])


def test_only_what_is_visible_active_and_for_rendering_is_shown(load):
    scene = load(
        prim("Xform", "hidden", 'token visibility = "invisible"', prim("Cube", "a")),
        prim("Cube", "off", head="active = false"),
        prim("Xform", "guide", 'uniform token purpose = "guide"', prim("Cube", "a")),
        prim("Cube", "proxy", 'uniform token purpose = "proxy"'),
        prim("Cube", "render", 'uniform token purpose = "render"'),
        'class Cube "abstract" {}',
        'over "undefined" {;def Cube "a" {};}',
        prim("Cube", "plain"),
    )
    assert [each.name for each in scene.description.objects] == ["/render", "/plain"]
    assert load(prim("Cube", "proxy", 'uniform token purpose = "proxy"')).contents.parts


@pytest.mark.parametrize(
    ("kind", "lines", "volume", "reach"),
    [
        ("Cube", "double size = 3", 27, (1.5, 1.5, 1.5)),
        ("Cylinder", 'double height = 4; uniform token axis = "X"', 4 * np.pi, (2, 1, 1)),
        ("Cylinder_1", "double radiusTop = 2", 2 * np.pi / 3 * 7, (2, 2, 1)),
        ("Cone", 'double height = 6; uniform token axis = "Y"', 2 * np.pi, (1, 3, 1)),
        ("Capsule", "double radius = 1; double height = 2", 2 * np.pi + 4 / 3 * np.pi, (1, 1, 2)),
        ("Points", "point3f[] points = [(0,0,0)]; float[] widths = [2]", 4 / 3 * np.pi * 0.985, (1, 1, 1)),
        (
            "TetMesh",
            "point3f[] points = [(0,0,0),(1,0,0),(0,1,0),(0,0,1)]; int4[] tetVertexIndices = [(0,1,2,3)]",
            1 / 6,
            (1, 1, 1),
        ),
    ],
)
def test_solids_have_their_volume_and_face_outwards(parts, kind, lines, volume, reach):
    (part,) = parts(prim(kind, "a", lines))
    assert volume_of(part) == pytest.approx(volume, rel=0.003)
    assert_allclose(bounds_of(part)[1], reach, atol=1e-6)
    if part.shape.normals is not None:
        assert (np.einsum("ij,ij->i", part.shape.normals[part.shape.faces[:, 0]], areas_of(part)) > 0).all()


@pytest.mark.parametrize(("axis", "reach"), [("X", (0, 2, 1)), ("Y", (1, 0, 2)), ("Z", (1, 2, 0))])
def test_a_plane_faces_along_its_axis(parts, axis, reach):
    (part,) = parts(prim("Plane", "a", f'double length = 4; uniform token axis = "{axis}"'))
    assert_allclose(bounds_of(part)[1], reach)
    assert_allclose(areas_of(part).sum(axis=0), 8 * np.equal(reach, 0))


def test_concave_faces_holes_and_left_handed_meshes(parts):
    points = "point3f[] points = [(2,1,0), (1,1,0), (1,2,0), (0,2,0), (0,0,0), (2,0,0)]"
    faces = "int[] faceVertexCounts = [2,3,6]; int[] faceVertexIndices = [0,1, 3,4,5, 0,1,2,3,4,5]"
    (part,) = parts(prim("Mesh", "a", points, faces, 'int[] holeIndices = [1]; token orientation = "leftHanded"'))
    assert areas_of(part)[:, 2].max() <= 0 and areas_of(part)[:, 2].sum() == pytest.approx(-3)
    assert_allclose(part.shape.normals[:, 2], -1)


@pytest.mark.parametrize(
    ("values", "interpolation", "indices"),
    [
        ([RED, GREEN], "uniform", None),
        ([GREEN, RED], "uniform", [1, 0]),
        ([RED] * 4 + [GREEN] * 4, "faceVarying", None),
        ([RED, GREEN], "faceVarying", [0] * 4 + [1] * 4),
        ([RED, GREEN], "vertex", [0, 0, 0, 0, 1, 1]),
        ([RED] * 4 + [GREEN] * 2, "varying", None),
    ],
)
def test_primvars_reach_their_corners(parts, values, interpolation, indices):
    color = f'color3f[] primvars:displayColor = {values} (interpolation = "{interpolation}")'
    (part,) = parts(prim("Mesh", "a", TWO_SQUARES, color, f"int[] primvars:displayColor:indices = {indices}"))
    x = triangles_of(part)[..., 0]
    is_green = x > 1 if interpolation in ("vertex", "varying") else np.tile(x.mean(axis=1, keepdims=True) > 1, 3)
    assert_allclose(
        part.shape.colors[part.shape.faces][..., :3] * part.material.color, np.where(is_green[..., None], GREEN, RED)
    )


def test_constant_primvars_are_inherited_and_opacity_may_vary(parts):
    fading = 'float[] primvars:displayOpacity = [0, 1, 1, 0] (interpolation = "vertex")'
    children = prim("Mesh", "a", SQUARE, "float[] primvars:displayOpacity = [0.25]"), prim("Mesh", "b", SQUARE, fading)
    even, faded = parts(prim("Xform", "group", f"color3f[] primvars:displayColor = [{RED}]", *children))
    assert (even.material.color, even.material.alpha) == (RED, 0.25)
    assert_allclose(faded.shape.colors, [(*RED, x) for x in faded.shape.positions[:, 0]])


def test_instances_share_their_mesh_and_differ_in_what_they_inherit(load):
    def instance(name, x, *lines):
        return prim("Xform", name, moved((x, 0, 0)), *lines, head="instanceable = true; references = </proto>")

    scene = load(
        'class "proto" {;' + prim("Mesh", "mesh", SQUARE, moved((0, 5, 0))) + ";}",
        material("red", f"color3f diffuseColor = {RED}"),
        instance("a", 0),
        instance("b", 2, bound("red")),
        instance("c", 4),
        instance("d", 6, f"color3f[] primvars:displayColor = [{GREEN}]"),
    )
    found = {tuple(bounds_of(part)[0]): part.material.color for part in scene.contents.parts}
    assert found == {(0, 5, 0): (0.7,) * 3, (2, 5, 0): RED, (4, 5, 0): (0.7,) * 3, (6, 5, 0): GREEN}
    assert len({each.file for each in scene.description.objects}) == 1 and len(scene.description.objects) == 3


def test_an_instancer_turns_scales_masks_and_tints_its_prototypes(parts):
    instancer = prim(
        "PointInstancer",
        "many",
        moved((0, 0, 10)),
        "rel prototypes = [</many/cube>, </many/square>]; int[] protoIndices = [1, 0, 1]; int64[] invisibleIds = [1]",
        "point3f[] positions = [(1,0,0), (2,0,0), (3,0,0)]; float3[] scales = [(1,1,1), (1,1,1), (2,2,2)]",
        "quath[] orientations = [(1,0,0,0), (1,0,0,0), (0,0,0,1)]",
        f'color3f[] primvars:displayColor = [{RED}, {RED}, {GREEN}] (interpolation = "vertex")',
        prim("Cube", "cube"),
        prim("Mesh", "square", SQUARE, moved((0, 1, 0))),
    )
    found = {part.material.color: bounds_of(part).tolist() for part in parts(instancer)}
    assert found == {RED: [[1, 1, 10], [2, 2, 10]], GREEN: [[1, -4, 10], [3, -2, 10]]}


def test_a_cube_subdivides_to_its_known_limit(parts):
    (part,) = parts(prim("Mesh", "a", CUBE, SMOOTH))
    # A corner of valence 3 goes to (9 v + 4 (its neighbours) + (its diagonals)) / 24, and a face's centre to 68/81.
    assert np.abs(part.shape.positions - 0.5).max(axis=1).min() < 1e-6
    assert_allclose(bounds_of(part)[1], 68 / 81, rtol=1e-6)
    directions = part.shape.positions / np.linalg.norm(part.shape.positions, axis=1, keepdims=True)
    assert np.einsum("ij,ij->i", directions, part.shape.normals).min() > 0.99


def test_creases_hold_a_cube_by_their_sharpness(parts):
    def cube(sharpness):
        chains = "int[] creaseIndices = [0,1,3,2,0, 4,5,7,6,4, 0,4, 1,5, 2,6, 3,7]; int[] creaseLengths = [5,5,2,2,2,2]"
        return prim(
            "Mesh", f"a{sharpness * 10:.0f}", CUBE, SMOOTH, chains, f"float[] creaseSharpnesses = {[sharpness] * 6}"
        )

    found = parts(*map(cube, (0, 0.5, 1, 2, 10)))
    volumes = list(map(volume_of, found))
    assert (np.diff(volumes) > 0.3).all() and volumes[-1] == pytest.approx(8)
    assert_allclose(np.abs(found[-1].shape.normals).max(axis=1), 1, atol=1e-6)


def test_a_regular_grid_subdivides_to_its_b_spline():
    from scipy.interpolate import BSpline

    heights, (y, x) = np.random.default_rng(0).random((7, 7)), np.mgrid[:7, :7]
    cage = cage_of(np.stack([x, y, heights], -1).reshape(-1, 3), grid_quads(7, 7))
    corners = cage.polygons.values
    cage.channels["uv"] = Channel(cage.positions[corners, 1:], np.arange(len(corners)))
    fine = refined(cage, 2)[0]
    inner = fine.positions[(np.abs(fine.positions[:, :2] - 3) < 1.99).all(axis=1)].astype(float)
    along_x, along_y = (BSpline.design_matrix(each, np.arange(-2.0, 9), 3).toarray() for each in inner.T[:2])
    assert len(inner) == 15**2
    assert_allclose(inner[:, 2], np.einsum("ny,yx,nx->n", along_y, heights, along_x), atol=1e-5)
    uv = fine.channels["uv"]
    assert_allclose(uv.values[uv.rows], fine.positions[fine.polygons.values, 1:], atol=1e-5)


def test_subdivision_keeps_seams_apart():
    square = cage_of(np.array([(x, y, 0) for y in (0, 1) for x in (0, 1, 2)]), grid_quads(2, 3))
    shifted = square.positions[square.polygons.values, :2] + np.repeat([0, 5], 4)[:, None].astype(np.float32)
    fine, owners = refined(Cage(square.positions, square.polygons, {"uv": Channel(shifted, np.arange(8))}), 2)
    offsets = fine.channels["uv"].values[fine.channels["uv"].rows] - fine.positions[fine.polygons.values, :2]
    assert_allclose(offsets[:, 0], 5 * np.repeat(owners, 4), atol=1e-6)


def test_a_box_that_names_no_scheme_stays_a_box(parts, caplog):
    (part,) = parts(prim("Mesh", "a", CUBE))
    assert volume_of(part) == pytest.approx(8) and "subdivisionScheme" in caplog.text
    assert_allclose(np.abs(part.shape.normals).max(axis=1), 1)


def test_subdivision_stays_within_its_budget():
    rough = cage_of(np.random.default_rng(0).random((100, 3)), grid_quads(10, 10))
    rough.shading = "subdivided"
    assert [levels_within(budget, {"a": rough})["a"] for budget in (0, 486, 2430, 10**6)] == [0, 1, 2, 4]


@pytest.mark.parametrize(
    ("basis", "wrap", "ends", "middle"),
    [
        (None, "nonperiodic", (0, 27), 4.5),
        ("bezier", "nonperiodic", (0, 27), 6.75),
        ("bspline", "nonperiodic", (2, 10), 5.625 - 0.75),
        ("bspline", "pinned", (0, 27), 5.625 - 0.75),
        ("catmullRom", "pinned", (0, 27), 3.375),
        ("catmullRom", "periodic", (1, 1), 27),
    ],
)
def test_curves_follow_their_basis(basis, wrap, ends, middle):
    samples, weights = along_curves(np.array([4]), basis, wrap, 2)
    found = (weights * (np.arange(4) ** 3)[samples.values]).sum(axis=1)
    assert (found[0], found[-1], np.interp(0.5, np.linspace(0, 1, len(found)), found)) == pytest.approx((*ends, middle))


def test_a_curve_is_a_tube_of_its_width(parts):
    line = 'point3f[] points = [(0,0,0), (0,0,1), (0,0,3)]; int[] curveVertexCounts = [3]; token type = "linear"'
    (part,) = parts(prim("BasisCurves", "a", line, 'float[] widths = [0.5] (interpolation = "constant")'))
    assert_allclose(np.linalg.norm(part.shape.positions[:, :2], axis=1), 0.25, rtol=1e-6)
    assert volume_of(part) == pytest.approx(2 / 3 * 3 * 3 * 0.25**2)  # twelve sides, and no caps


def test_a_rational_patch_is_round(parts):
    lines = "int uOrder = 3; int vOrder = 2; double[] uKnots = [0,0,0,1,1,1]; double[] vKnots = [0,0,1,1]"
    points = "point3f[] points = [(1,0,0), (1,1,0), (0,1,0), (1,0,1), (1,1,1), (0,1,1)]"
    (part,) = parts(prim("NurbsPatch", "a", lines, points, f"double[] pointWeights = {[1, 0.5**0.5, 1] * 2}"))
    assert_allclose(np.linalg.norm(part.shape.positions[:, :2], axis=1), 1, rtol=1e-6)
    assert_allclose(areas_of(part).sum(axis=0), (1, 1, 0), atol=1e-5)


def test_a_skeleton_and_a_blend_shape_pose_a_mesh_in_time(parts):
    same = "((1,0,0,0), (0,1,0,0), (0,0,1,0), (0,0,0,1))"
    animation = prim(
        "SkelAnimation",
        "motion",
        'uniform token[] joints = ["a", "b"]; uniform token[] blendShapes = ["wide"]',
        "float3[] translations = [(0,0,0), (0,0,0)]; half3[] scales = [(1,1,1), (1,1,1)]",
        "quatf[] rotations.timeSamples = {24: [(1,0,0,0), (1,0,0,0)], 72: [(1,0,0,0), (0,1,0,0)]}",
        "float[] blendShapeWeights.timeSamples = {24: [0], 72: [1]}",
    )
    skeleton = prim(
        "Skeleton",
        "bones",
        moved((0, 0, 7)),
        'uniform token[] joints = ["a", "b"]; rel skel:animationSource = </root/motion>',
        *(f"uniform matrix4d[] {name}Transforms = [{same}, {same}]" for name in ("bind", "rest")),
        head='apiSchemas = ["SkelBindingAPI"]',
    )
    mesh = prim(
        "Mesh",
        "skin",
        SQUARE,
        moved((100, 0, 0)),
        f"normal3f[] normals = {[(0, 0, 1)] * 4}; rel skel:skeleton = </root/bones>",
        'int[] primvars:skel:jointIndices = [0,0,1,1] (interpolation = "vertex"; elementSize = 1)',
        'float[] primvars:skel:jointWeights = [1,1,1,1] (interpolation = "vertex"; elementSize = 1)',
        'uniform token[] skel:blendShapes = ["wide"]; rel skel:blendShapeTargets = </root/skin/wide>',
        prim("BlendShape", "wide", "uniform vector3f[] offsets = [(2,0,0)]; uniform int[] pointIndices = [1]"),
        head='apiSchemas = ["SkelBindingAPI"]',
    )
    stage = prim("SkelRoot", "root", moved((0, 3, 0)), animation, skeleton, mesh)
    head = "metersPerUnit = 1; startTimeCode = 24; endTimeCode = 72"
    assert_allclose(bounds_of(parts(stage, head=head)[0]), [[0, 3, 7], [1, 4, 7]])
    (part,) = parts(stage, head=head, time=1)
    assert_allclose(bounds_of(part), [[0, 3, 7], [2, 3, 8]], atol=1e-6)
    assert_allclose(part.shape.normals, [(0, 0, 1), (0, 0, 1), (0, -1, 0), (0, -1, 0)], atol=1e-6)


def test_subsets_have_their_own_materials_unless_an_ancestor_is_stronger(parts):
    colors = [material(name, f"color3f diffuseColor = {color}") for name, color in (("red", RED), ("green", GREEN))]
    subset = prim("GeomSubset", "right", 'int[] indices = [1]; token familyName = "materialBind"', bound("green"))
    mesh = prim("Mesh", "mesh", TWO_SQUARES, subset)
    found = parts(*colors, prim("Xform", "a", bound("red"), mesh))
    assert {bounds_of(part)[0, 0]: part.material.color for part in found} == {0: RED, 1: GREEN}
    (part,) = parts(*colors, prim("Xform", "a", bound("red") + ' (bindMaterialAs = "strongerThanDescendants")', mesh))
    assert part.material.color == RED and len(part.shape.faces) == 4


def test_a_collection_binds_one_instance_of_two(parts):
    reader = node("UsdPrimvarReader_float3", "tint", 'string varname = "absent"', f"float3 fallback = {RED}")
    instances = [prim("Xform", name, head="instanceable = true; references = </proto>") for name in "bc"]
    binding = (
        "rel collection:some:includes = </a/c/cube>; rel material:binding:collection:x = [</a.collection:some>, </m>]"
    )
    found = parts(
        'class "proto" {;def Cube "cube" {};}',
        material("m", "color3f diffuseColor.connect = </m/tint.outputs:result>", nodes=[reader]),
        prim("Xform", "a", binding, *instances, head='apiSchemas = ["MaterialBindingAPI", "CollectionAPI:some"]'),
    )
    assert [part.material.color for part in found] == [(0.7, 0.7, 0.7), RED]


def test_a_volume_is_the_grid_of_its_field(parts):
    file = (Path(__file__).parents[2] / "vdb" / "ball.vdb").as_posix()
    field = prim("OpenVDBAsset", "field", f"asset filePath = @{file}@")
    (part,) = parts(prim("Volume", "smoke", moved(scale=(2, 2, 2)), "rel field:density = </smoke/field>", field))
    (alone,) = read_scene({"objects": [{"file": file, "scale": 2}]}).contents.parts
    assert part.shape.kind == alone.shape.kind
    assert_allclose(part.matrix, alone.matrix)
