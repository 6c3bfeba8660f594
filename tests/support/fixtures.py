"""Small helpers that many tests share."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

import renderer


def unavailable(reason):
    """Skip a test whose system software or outside data is missing; in CI that is a failure."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def slow(*cases):
    """Values of a parameter for which a test runs only with `-m slow`."""
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def picture(scene, size=(16, 16), samples=64, **options):
    """The frame of a scene dict, from the CPU."""
    return renderer.render(renderer.load_scene(scene), size=size, samples=samples, **{"device": "cpu", **options})


def facing(*objects, **sections):
    """A scene whose orthographic camera looks down -Z at the square from -1 to 1 in x and y."""
    camera = {"type": "orthographic", "position": [0, 0, 5], "look_at": [0, 0, 0], "height": 2}
    return {"camera": camera, "objects": list(objects), "lights": [{"type": "environment"}], **sections}


def screen(z=0, **keys):
    """A quad that fills the view of `facing`."""
    return {"type": "quad", "corners": [[-1, -1, z], [1, -1, z], [1, 1, z], [-1, 1, z]], **keys}


def command(*arguments):
    return [sys.executable, "-m", "renderer", *map(str, arguments)]


def run_python(code, **environment):
    """The output of code that needs a process of its own."""
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def eventually(condition, seconds=90):
    """The first true value of a condition that another process will bring about."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return value


def roughness(pixels):
    """The noise of a patch that should be smooth."""
    return np.abs(np.diff(pixels.astype(float), axis=1)).mean()


def cellar(*objects, lights=({"type": "environment", "color": [30, 30, 40]},), size=16, **integrator):
    """A closed room, seen from inside, with a narrow slit in its ceiling."""
    walls = [((0, -0.05, 0), (4.2, 0.1, 4.2))] + [((x, 2.05, 0), (2, 0.1, 4.2)) for x in (-1.1, 1.1)]
    walls += [((x, 1, 0), (0.1, 2.2, 4.2)) for x in (-2.05, 2.05)] + [
        ((0, 1, z), (4.2, 2.2, 0.1)) for z in (-2.05, 2.05)
    ]
    return {
        "camera": {"position": [1, 1, 1.9], "look_at": [-0.5, 0.5, -2], "fov": 50},
        "image": {"width": size, "height": size},
        "integrator": {"bounces": 5, **integrator},
        "materials": {
            "wall": {"type": "diffuse", "color": [0.6, 0.55, 0.5]},
            "brushed": {"type": "metal", "color": [0.9, 0.8, 0.5], "roughness": 0.3},
            "lacquer": {"type": "principled", "color": [0.2, 0.3, 0.6], "roughness": 0},
        },
        "objects": [*({"type": "box", "material": "wall", "center": c, "size": s} for c, s in walls), *objects],
        "lights": list(lights),
    }


def arbour(*objects, lights=({"type": "sun", "direction": [0.2, -1, 0.1], "irradiance": 60, "angle": 2},), **more):
    """The cellar under a lattice, which lets the sun fall in 36 small patches."""
    scene, bars = cellar(*objects, lights=lights, **more), []
    for place in np.linspace(-2.1, 2.1, 7).tolist():
        bars += [((place, 2.01, 0), (0.58, 0.02, 4.8)), ((0, 2.035, place), (4.8, 0.02, 0.58))]
    scene["objects"][1:3] = [{"type": "box", "material": "wall", "center": c, "size": s} for c, s in bars]
    return scene
