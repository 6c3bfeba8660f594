import subprocess

import pytest
from fixtures import command

ROOM = """
camera: {position: [0, 1.2, 4], look_at: [0, 0.5, 0], fov: 35}
image: {samples: 6}
integrator: {bounces: 3}
materials: {red: {color: [0.8, 0.1, 0.1]}}
objects:
  - {type: box, center: [0.3, 0.5, 0], material: red}
  - {type: quad, scale: 30}
lights: [{type: studio}]
"""


@pytest.fixture
def room(tmp_path):
    (tmp_path / "room.yaml").write_text(ROOM)
    return tmp_path / "room.yaml"


@pytest.fixture
def start(room):
    """Starts `render view` on the room, and makes sure that it ends."""
    running = []

    def start(*flags, **options):
        words = command("view", room.name, "--device", "cpu", *flags)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        running.append(subprocess.Popen(words, cwd=room.parent, text=True, **pipes, **options))
        return running[-1]

    yield start
    for process in running:
        process.kill()
        process.communicate()
