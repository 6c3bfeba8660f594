import pytest
from fields import ball_mesh

import renderer


@pytest.fixture(autouse=True)
def on_the_cpu(cpu):
    pass


@pytest.fixture(scope="session")
def ball(tmp_path_factory):
    """The unit sphere as a model, with a `fast` field of the same name beside it."""
    path = ball_mesh(tmp_path_factory.mktemp("ball") / "ball.ply")
    renderer.train_ddf(path, path.with_suffix(".ddf"), resolution=20, steps=5, smooth=True, device="cpu")
    return path


@pytest.fixture(scope="session")
def neural_ball(ball):
    options = {"preset": "neural", "size": 0.08, "steps": 500, "smooth": True}
    return renderer.train_ddf(ball, ball.with_name("neural.ddf"), device="cpu", **options).path


@pytest.fixture(scope="session")
def paper_ball(ball):
    """The `paper` preset, narrowed, on the unit sphere."""
    options = {"preset": "paper", "width": 64, "depth": 3, "steps": 2400, "delta": 0.3, "learning_rate": 5e-3}
    return renderer.train_ddf(ball, ball.with_name("paper.ddf"), device="cpu", **options).path
