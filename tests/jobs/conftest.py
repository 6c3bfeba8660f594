import pytest
from subjects import ROOT

from renderer import cli


@pytest.fixture
def job(tmp_path, monkeypatch):
    """The words for a small render, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return [ROOT / "scenes" / "cornell.yaml", "--size", "24x16", "--device", "cpu"]


@pytest.fixture
def run(capsys):
    return lambda *words: (cli.run([str(word) for word in words]), capsys.readouterr().err)
