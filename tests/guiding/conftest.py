import pytest

from renderer.guiding import device_guide
from renderer.integrators import guiding


@pytest.fixture
def quick_learning(monkeypatch):
    """Two short generations, so that small pictures pass from one to the next."""
    monkeypatch.setattr(guiding, "GENERATIONS", ((0, 2**14), (2**11, 2**15)))
    monkeypatch.setattr(guiding, "SMALLEST_JOB", 2**12)


@pytest.fixture
def guides(monkeypatch):
    """All that are made."""
    made, make = [], device_guide.Guide.__init__
    monkeypatch.setattr(
        device_guide.Guide, "__init__", lambda guide, *more: [made.append(guide), make(guide, *more)][1]
    )
    return made
