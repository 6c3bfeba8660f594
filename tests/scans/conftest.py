import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest

from renderer import cli

SURVEY = np.array([637_000.0, 5_849_000.0, 400.0])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """`render scan` in an empty folder. Gives all that it said, and checks its status."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        found, said = cli.run(["scan", *map(str, words)]), "".join(capsys.readouterr())
        assert found == status, said
        return said

    return run


@pytest.fixture(scope="session")
def first_survey(tmp_path_factory):
    """A LAZ file of a hill 100 m wide, with a projection and a field of its own. The time is each point's number."""
    rng, header = np.random.default_rng(0), laspy.LasHeader(point_format=3, version="1.2")
    header.scales, header.offsets = np.full(3, 0.001), SURVEY
    header.add_extra_dim(laspy.ExtraBytesParams("moisture", np.float32))
    header.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", b"PROJCS[a hill]\0"))
    las, (x, y) = laspy.LasData(header), rng.uniform(0, 100, (2, 6000))
    las.xyz = SURVEY + np.column_stack([x, y, 8 * np.sin(x / 15) * np.cos(y / 22)])
    las.gps_time, las.classification, las.moisture = np.arange(6000), rng.integers(20, size=6000), rng.random(6000)
    las.red, las.green, las.blue = 50000 * (x < 50), 50000 * (x >= 50), rng.integers(3000, size=6000)
    las.write(path := tmp_path_factory.mktemp("survey") / "hill.laz")
    return path


@pytest.fixture
def survey(first_survey, tmp_path):
    """A copy of it."""
    return Path(shutil.copy(first_survey, tmp_path))
