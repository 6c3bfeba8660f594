import pytest

from renderer.integrators import guiding


@pytest.fixture
def quick_learning(monkeypatch):
    """Two short generations, so that small pictures pass from one to the next."""
    monkeypatch.setattr(guiding, "GENERATIONS", ((0, 2**14), (2**11, 2**15)))
    monkeypatch.setattr(guiding, "SMALLEST_JOB", 2**12)
