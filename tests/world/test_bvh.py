import sys

import numpy as np
import pytest
import trimesh
from fixtures import picture, run_python, slow
from hypothesis import given, settings
from hypothesis import strategies as st
from peers import embree
from subjects import BUNNY, knot, random_directions, rays_from_outside, rays_from_within, read_mesh, write_ply

import renderer
from kernels.bvh.layout import BLOCK_ROWS, LINKS, PART_ROW, VERTEX_ROW, block_link, node_format
from renderer.core.model import Material, Mesh
from renderer.scene.loading import Contents
from renderer.scene.shapes import Part, placement, transform, unit_sphere
from renderer.world.building import world_on
from renderer.world.geometry import Geometry
from renderer.world.ray_caster import RayCaster

SCALES = [1e-3, 1, 1e4]


def contents_of(positions, faces, matrices=None):
    mesh = Mesh(np.asarray(positions, np.float32), np.asarray(faces, np.int32))
    return Contents([Part(mesh, matrix, Material()) for matrix in matrices or [np.eye(4)]])


def geometry_of(*arguments):
    return Geometry(RayCaster("test", contents_of(*arguments).parts, "cpu"))


def soup(corners):
    return corners.reshape(-1, 3).astype(np.float32), np.arange(corners.size // 3).reshape(-1, 3)


def brute_force(positions, faces, origins, directions):
    """Distances by Möller and Trumbore's test of every triangle, in float64."""
    a, b, c = np.moveaxis(positions[faces].astype(np.float64), 1, 0)
    first, second, nearest = b - a, c - a, []
    normals = np.cross(first, second)
    for origin, direction in zip(origins.astype(np.float64), directions.astype(np.float64), strict=True):
        offsets = origin - a
        p = offsets @ np.cross(np.eye(3), direction)
        volumes = [np.einsum("nx,nx->n", *pair) for pair in ((second, p), (-first, p), (offsets, normals))]
        with np.errstate(all="ignore"):
            u, v, t = np.array(volumes) / -(normals @ direction)
            nearest.append(t[(u >= 0) & (v >= 0) & (u + v <= 1) & (t > 0)].min(initial=np.inf))
    return np.array(nearest)


def node_table(cpu, contents):
    """The links (N, width) and boxes (N, 3, 2, width) of all nodes, and the number of the root."""
    _, nodes, _, heap, _ = world_on(cpu, contents).arguments
    width, rows = node_format()[:2]
    fields = nodes.reshape(-1, rows * 4 // width, width)
    return fields[:, LINKS], fields[:, :LINKS].view(np.float32).reshape(-1, 3, 2, width), heap[0] // rows


def deepest_stack(links, boxes, node):
    children = links[node][boxes[node, 0, 0] < 1e38]
    below = [deepest_stack(links, boxes, link // node_format().rows) for link in children if link >= 0]
    return len(children) - 1 + max(below, default=0)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 3000), st.sampled_from(SCALES), st.sampled_from([0.02, 0.2, 1]), st.integers(0, 2**31))
def test_random_triangles_match_brute_force(count, scale, size, seed):
    rng = np.random.default_rng(seed)
    positions, faces = soup((rng.uniform(-1, 1, (count, 1, 3)) + rng.normal(size=(count, 3, 3)) * size) * scale)
    origins, directions = rays_from_within(rng, positions, 60)
    geometry, truth = geometry_of(positions, faces), brute_force(positions, faces, origins, directions)
    np.testing.assert_allclose(geometry.intersect(origins, directions).distance, truth, rtol=1e-3, atol=1e-5 * scale)
    reaches = rng.uniform(0, scale, len(origins))
    np.testing.assert_array_equal(geometry.occluded(origins, directions, reaches), truth < reaches)


def test_instances_match_brute_force_over_their_copies():
    rng, (positions, faces) = np.random.default_rng(3), knot(1000)
    scales = rng.uniform(0.3, 2, (12, 3)) * rng.choice([-1, 1], (12, 3))
    matrices = [placement(scale, rng.uniform(0, 360, 3), rng.uniform(-3, 3, 3)) for scale in scales]
    copies = np.concatenate([transform(matrix, positions) for matrix in matrices])
    copied_faces = np.concatenate([faces + k * len(positions) for k in range(12)])
    origins, directions = rays_from_outside(rng, copies, 600)
    geometry, truth = geometry_of(positions, faces, matrices), brute_force(copies, copied_faces, origins, directions)
    hits = geometry.intersect(origins, directions)
    np.testing.assert_allclose(hits.distance, truth, rtol=1e-4)
    np.testing.assert_array_equal(geometry.occluded(origins, directions), np.isfinite(truth))
    # The knot is closed, so from outside its front is seen, mirrored or not.
    assert ((hits.normal * directions).sum(axis=1)[np.isfinite(truth)] < 0).all()


@pytest.mark.parametrize("baked_count", [1, 40, 3000])
def test_baked_triangles_among_instances_match_brute_force(baked_count, cpu):
    rng, (positions, faces) = np.random.default_rng(10), knot(1000)
    matrices = [placement(rotate=rng.uniform(0, 360, 3), translate=rng.uniform(-2, 2, 3)) for _ in range(20)]
    baked = soup(rng.uniform(-2, 2, (baked_count, 1, 3)) + rng.normal(size=(baked_count, 3, 3)) / baked_count**0.4)
    parts = contents_of(positions, faces, matrices).parts + contents_of(*baked).parts
    everything = soup(np.concatenate([transform(p.matrix, p.shape.positions)[p.shape.faces] for p in parts]))
    origins, directions = rays_from_within(rng, everything[0], 200)
    geometry, truth = Geometry(RayCaster("test", parts, "cpu")), brute_force(*everything, origins, directions)
    np.testing.assert_allclose(geometry.intersect(origins, directions).distance, truth, rtol=1e-3, atol=1e-5)
    np.testing.assert_array_equal(geometry.occluded(origins, directions), np.isfinite(truth))


def test_instances_share_their_triangles(cpu):
    many = world_on(cpu, contents_of(*knot(5000), [placement(translate=(2 * k, 0, 0)) for k in range(200)]))
    one = world_on(cpu, contents_of(*knot(5000)))
    assert many.arguments[2].nbytes == one.arguments[2].nbytes


@pytest.mark.parametrize("make_rays", [rays_from_outside, rays_from_within])
def test_bunny_matches_embree(make_rays):
    positions, faces = read_mesh(BUNNY)
    origins, directions = make_rays(np.random.default_rng(4), positions, 200_000)
    truth = embree(positions, faces)(origins, directions)
    distances = renderer.load_geometry(BUNNY, device="cpu").intersect(origins, directions).distance
    assert 0.2 < (truth < 1e30).mean() < 0.8
    assert np.isclose(distances.clip(max=99), truth.clip(max=99), atol=1e-4).mean() > 0.9999


@pytest.mark.parametrize("instanced", [False, True])
@pytest.mark.parametrize("scale", SCALES)
def test_rays_aimed_at_shared_edges_and_vertices_never_leak(scale, instanced):
    rng, ball = np.random.default_rng(5), trimesh.creation.icosphere(4)
    positions = (ball.vertices * rng.uniform(0.995, 1.005, (len(ball.vertices), 1)) * scale).astype(np.float32)
    matrix = placement((1, 0.7, 1.3), (10, 20, 30), np.array([3, -2, 1]) * scale)
    geometry = geometry_of(positions, ball.faces, [matrix, placement(translate=(-9 * scale, 0, 0))][: 1 + instanced])
    ends = transform(matrix, positions)[ball.edges[rng.integers(len(ball.edges), size=300_000)]]
    along = np.where(rng.random((len(ends), 1)) < 0.3, 0, rng.random((len(ends), 1)))
    origins = transform(matrix, rng.uniform(-0.3, 0.3, (len(ends), 3)) * scale).astype(np.float32)
    directions = ends[:, 0] + along * (ends[:, 1] - ends[:, 0]) - origins
    np.testing.assert_allclose(
        geometry.intersect(origins, directions).distance, np.linalg.norm(directions, axis=1), rtol=1e-4
    )
    assert geometry.occluded(origins, directions).all()


@pytest.mark.parametrize("axis", range(3))
def test_axis_parallel_rays_along_the_seams_of_a_grid_hit_it(axis):
    grid = trimesh.creation.box([2, 2, 2]).subdivide().subdivide().subdivide()
    u, v = np.meshgrid(np.arange(-7, 8) / 8, np.arange(-7, 8) / 8)
    origins = np.roll(np.column_stack([np.zeros(u.size), u.ravel(), v.ravel()]), axis, axis=1)
    for sign in (1, -1):
        directions = np.tile(np.eye(3)[axis] * sign, (u.size, 1))
        np.testing.assert_allclose(
            geometry_of(grid.vertices, grid.faces).intersect(origins, directions).distance, 1, rtol=1e-6
        )


@pytest.mark.parametrize("offset", [0, 10])
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("shape", ["quad", "box", "sphere", "mesh", "instance", *slow("slivers")])
def test_a_convex_shape_never_shadows_itself(shape, scale, offset, tmp_path):
    """Under an even sky every path from it leaves at once, so a single self-hit would darken its pixel."""
    mesh = trimesh.creation.cylinder(1, 2, sections=3000) if shape == "slivers" else trimesh.creation.icosphere(4)
    placed = {"type": shape}
    if shape in ("mesh", "instance", "slivers"):
        placed = {"file": write_ply(tmp_path / "shape.ply", mesh.vertices, mesh.faces)}
    center = np.array([1, 0.6, -0.8]) * offset * scale
    objects = [{**placed, "material": "grey", "scale": scale, "rotate": [25, 10, 40], "translate": center}]
    # A speck at the origin keeps the scene from being moved there; an instance needs a second copy.
    objects.append({**(placed if shape == "instance" else {"type": "quad"}), "material": "grey", "scale": scale * 1e-4})
    camera = {"position": center + np.array([0, 2, 3]) * scale, "look_at": center, "fov": 5}
    scene = {"camera": camera, "materials": {"grey": {"color": 0.5}}, "objects": objects, "lights": [{"color": 1}]}
    color = picture(scene, size=(64, 64), samples=16).color
    assert (color == 0.5).all()


def test_a_small_thing_on_a_vast_floor_keeps_its_shadow():
    scene = {
        "camera": {"position": [0.015, 0.1, 0], "look_at": [0.015, 0, 0], "fov": 2},
        "objects": [{"type": "quad", "scale": 1000}, {"type": "box", "size": 0.02, "center": [0, 0.01, 0]}],
        "lights": [{"direction": [1, -1, 0]}],
        "integrator": {"bounces": 1},
    }
    assert picture(scene).color.max() == 0


def degenerate_meshes():
    rng, one = np.random.default_rng(6), np.array([[-1, -1, 0], [1, -1, 0], [0, 1, 0.0]])
    growing = 1.03 ** np.arange(-600, 600)[:, None, None]
    fan = np.column_stack([np.cos(np.arange(4001) / 640), np.sin(np.arange(4001) / 640), np.zeros(4001)])
    return {
        "one triangle many times": np.tile(one, (5000, 1, 1)),
        "nested about one centre": one * growing,
        "geometric progression": (one + np.array([2, 0, 1])) * 1.9 ** np.repeat(np.arange(-40, 40), 30)[:, None, None],
        "mostly points and lines": np.concatenate([[one], np.repeat(rng.normal(size=(3000, 2, 3)), [2, 1], axis=1)]),
        "all at one point": np.ones((2000, 3, 3)),
        "fan": np.stack([np.zeros((4000, 3)), fan[:-1], fan[1:]], axis=1),
    }


@pytest.mark.parametrize("name", degenerate_meshes())
def test_degenerate_meshes_fit_the_stack_and_match_brute_force(name, cpu):
    positions, faces = soup(degenerate_meshes()[name])
    rng = np.random.default_rng(7)
    origins = random_directions(rng, 200) * 3
    directions = rng.uniform(-1, 1, (200, 3)) - origins
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    contents = contents_of(positions, faces)
    assert deepest_stack(*node_table(cpu, contents)) < node_format().stack_size
    # A triangle's hits are only as precise as its corners, so the largest of the nested ones are left out.
    if name != "nested about one centre":
        distances = geometry_of(positions, faces).intersect(origins, directions).distance
        np.testing.assert_allclose(distances, brute_force(positions, faces, origins, directions), rtol=1e-3)


def test_instances_in_a_geometric_progression_fit_the_stack(cpu):
    matrices = [placement(1.5**k, translate=(3 * 1.5**k, 0, 0)) for k in np.repeat(np.arange(-30, 60), 5)]
    links, boxes, top = node_table(cpu, contents_of(*knot(300), matrices))
    assert deepest_stack(links, boxes, top) + deepest_stack(links, boxes, 0) + 2 <= node_format().stack_size


def test_the_tree_is_as_cheap_as_one_from_a_full_sweep_of_the_surface_area_heuristic(cpu):
    def area(low, high):
        x, y, z = np.moveaxis(high - low, -1, 0)
        return x * y + y * z + z * x

    def swept_leaf_area(low, high):
        if len(low) <= 4:
            return area(low.min(axis=0), high.max(axis=0))
        options = []
        for axis in range(3):
            order, blocks = np.argsort((low + high)[:, axis]), np.ceil(np.arange(1, len(low) + 1) / 4)
            left, right = (
                area(np.minimum.accumulate(low[o]), np.maximum.accumulate(high[o])) * blocks
                for o in (order, order[::-1])
            )
            costs = left[:-1] + right[-2::-1]
            options.append((costs.min(), axis, np.split(order, [costs.argmin() + 1])))
        return sum(swept_leaf_area(low[side], high[side]) for side in min(options)[2])

    positions, faces = knot(6000)
    links, boxes, _ = node_table(cpu, contents_of(positions, faces))
    leaves = np.moveaxis(boxes, 3, 1)[(links < 0) & (boxes[:, 0, 0] < 1e38)]
    swept = swept_leaf_area(positions[faces].min(axis=1), positions[faces].max(axis=1))
    assert area(leaves[..., 0], leaves[..., 1]).sum() < 1.1 * swept


def test_the_walls_of_a_room_are_not_buried_in_the_mesh_within(cpu):
    """By area, a ray through the room then opens at most two nodes and two blocks more than the mesh alone needs."""

    def boxes_met(positions, faces):
        sides = np.diff(node_table(cpu, contents_of(positions, faces))[1].clip(-1e9, 1e9), axis=2)[:, :, 0].clip(min=0)
        return (sides * np.roll(sides, 1, axis=1)).sum() / (3 * 4**2)

    (positions, faces), room = knot(20_000), trimesh.creation.box([4, 4, 4])
    together = np.concatenate([positions, room.vertices]), np.concatenate([faces, room.faces + len(positions)])
    assert 2 <= boxes_met(*together) - boxes_met(positions, faces) < 4.3


@pytest.mark.parametrize("offset", [0, 1e3, 1e5])
def test_every_triangle_is_in_one_block_whatever_its_size(cpu, offset, monkeypatch):
    monkeypatch.setattr("renderer.world.meshes.precision.MOST_HUGE", 0)  # so that the builder gets them uncut
    rng = np.random.default_rng(8)
    sizes = 10.0 ** rng.integers(-2, 1, (20_000, 1, 1)) * (1 + 1e-6 * rng.normal(size=(20_000, 1, 1)))
    positions, faces = soup(offset + rng.uniform(0, 1, (20_000, 1, 3)) + sizes * np.eye(3))
    positions[0] = 0  # or the mesh would be moved to the origin
    blocks = world_on(cpu, contents_of(positions, faces)).arguments[2].reshape(-1, BLOCK_ROWS, 4)
    np.testing.assert_array_equal(np.sort(blocks[:, VERTEX_ROW][blocks[:, PART_ROW] > 0]), faces[:, 0])


@pytest.mark.slow
def test_the_builder_stays_within_its_buffers():
    """Taichi's debug mode checks every index. The floor makes the first split a lopsided one."""
    code = f"""
import renderer
from renderer.device.backend import select_device
from renderer.world.building import world_on
objects = [{{"file": {str(BUNNY)!r}, "fit": 1}}, {{"type": "quad", "scale": 20}}, {{"type": "sphere"}}]
blocks = world_on(select_device("cpu"), renderer.load_scene({{"objects": objects}})._loaded.contents).arguments[2]
print((blocks[{PART_ROW}::{BLOCK_ROWS}] > 0).sum())
"""
    assert run_python(code, TI_DEBUG="1").split() == ["69668"]


def check_a_tangle_of_instances():
    rng, (positions, faces) = np.random.default_rng(9), knot(5000)
    matrices = [placement(rotate=rng.uniform(0, 360, 3), translate=rng.uniform(-1, 1, 3)) for _ in range(6)]
    copies = np.concatenate([transform(matrix, positions) for matrix in matrices])
    copied_faces = np.concatenate([faces + k * len(positions) for k in range(6)])
    origins, directions = rays_from_within(rng, copies, 300)
    geometry = Geometry(RayCaster("test", contents_of(positions, faces, matrices).parts, "cpu"))
    truth = brute_force(copies, copied_faces, origins, directions)
    np.testing.assert_allclose(geometry.intersect(origins, directions).distance, truth, rtol=1e-3, atol=1e-5)
    np.testing.assert_array_equal(geometry.occluded(origins, directions), np.isfinite(truth))
    print(node_format().width)


@pytest.mark.slow
def test_a_cpu_that_is_not_x86_gets_narrow_nodes_that_match_brute_force(tmp_path):
    code = f"""
import kernels, runpy, sys, taichi
sys.path = {sys.path!r}
taichi.x64 = None
runpy.run_path({__file__!r})["check_a_tangle_of_instances"]()
"""
    assert run_python(code, XDG_CACHE_HOME=str(tmp_path)).split() == ["4"]


@pytest.mark.parametrize("count", [3, 8, 400])
def test_triangles_that_share_the_root_with_spheres_each_have_a_place_in_the_blocks(cpu, count):
    """Ever further apart, so that the root has leaves of triangles as well as nodes."""
    centres = np.column_stack([1 / np.arange(1, count + 1), np.zeros((count, 2))])
    parts = contents_of(*soup(centres[:, None] + 1e-7 * np.eye(3))).parts
    parts += [Part(unit_sphere(), placement(0.1, translate=(x, 5, 0)), Material()) for x in range(4)]
    contents = Contents(parts)
    links, boxes, _ = node_table(cpu, contents)
    rows = len(world_on(cpu, contents).arguments[2])
    leaves = links[(boxes[:, 0, 0] < 1e38) & (boxes[:, 1, 0] < 1) & (links < 0)]
    assert sorted(leaves) == sorted(map(block_link, range(0, rows, BLOCK_ROWS)))
