import shutil

import captures
import pytest
import scans
import trimesh


@pytest.fixture(scope="session")
def egg():
    mesh = trimesh.creation.icosphere(3)
    return mesh.vertices * [0.9, 0.6, 0.7], mesh.faces


def _capture(egg, folder, **options):
    """Its cloud is noisy, too large, and has holes."""
    captures.photograph(captures.textured(folder, *egg), folder, views=12, size=64, samples=8, **options)
    points = scans.damaged(scans.sample_mesh(*egg, 1500).points * 1.06, noise=0.01, holes=2, hole_radius=0.15)
    return scans.write_cloud(folder / "cloud.ply", points).parent


@pytest.fixture(scope="session")
def plain(egg, tmp_path_factory):
    return _capture(egg, tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="session")
def lit(egg, tmp_path_factory):
    return _capture(egg, tmp_path_factory.mktemp("lit"), masks=True, lamps=1)


@pytest.fixture
def capture(plain, tmp_path):
    """A copy to spoil."""
    return shutil.copytree(plain, tmp_path / "capture")
