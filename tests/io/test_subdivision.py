import numpy as np
import pytest
from scipy.spatial import ConvexHull

from renderer.io.meshes.subdivision import edges_of, loop_subdivide, vertex_normals


def lumpy_ball():
    """With valences from 3 up."""
    points = np.random.default_rng(1).normal(size=(14, 3))
    hull = ConvexHull(points := points / np.linalg.norm(points, axis=1, keepdims=True))
    a, b, c = points[hull.simplices.T]
    is_outward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1, keepdims=True) > 0
    return points, np.where(is_outward, hull.simplices, hull.simplices[:, ::-1])


def test_an_octahedron_has_the_limit_of_the_weights_worked_by_hand():
    points = np.vstack([np.eye(3), -np.eye(3)])
    mesh = loop_subdivide(points, ConvexHull(points).simplices, 1)
    # A corner moves to 5/8, and its neighbours' mean is 3/8. Its limit is halfway between them.
    assert mesh.positions[:6] == pytest.approx(points / 2)
    assert len(mesh.faces) == 32 and not edges_of(mesh.faces).is_boundary.any()


@pytest.mark.parametrize("holes", [0, 2])
def test_the_limit_is_the_same_from_every_level_and_its_normals_are_the_fine_meshs(holes):
    points, faces = lumpy_ball()
    coarse, fine = (loop_subdivide(points, faces[holes:], levels) for levels in (1, 5))
    count = len(coarse.positions)
    assert coarse.positions == pytest.approx(fine.positions[:count], abs=1e-12)
    edges = edges_of(coarse.faces)
    inner = np.setdiff1d(np.arange(count), edges.ends[edges.is_boundary])
    assert coarse.normals[inner] == pytest.approx(fine.normals[inner], abs=1e-5)
    assert (coarse.normals * vertex_normals(fine.positions, fine.faces)[:count]).sum(axis=1)[inner].min() > 0.999
    assert np.linalg.norm(fine.normals, axis=1) == pytest.approx(1, abs=1e-5)


def test_a_boundary_is_the_cubic_b_spline_of_its_points():
    points = np.random.default_rng(0).normal(size=(3, 3))
    mesh = loop_subdivide(points, np.array([[0, 1, 2]]), 1)
    assert mesh.positions[0] == pytest.approx([4, 1, 1] @ points / 6)
    assert mesh.positions[3] == pytest.approx([23, 23, 2] @ points / 48)


def test_any_soup_of_triangles_stays_finite():
    chance = np.random.default_rng(0)
    for count in range(1, 30):
        mesh = loop_subdivide(chance.normal(size=(9, 3)), chance.integers(0, 8, (count, 3)), 2)
        assert np.isfinite(mesh.positions).all() and np.isfinite(mesh.normals).all() and len(mesh.faces) == 16 * count
