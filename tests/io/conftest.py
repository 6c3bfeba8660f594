import random

import numpy as np
import pytest
from PIL import Image

from renderer.core.errors import InputError
from renderer.io.meshes.reading import read_model

AWKWARD_WORDS = b"-1 0 nan inf 1e39 0.5 99999999999999999999 4000000000 / // # \\ \n \xff".split(b" ")


@pytest.fixture
def write(tmp_path):
    """Write text, bytes or an image's pixels to a file in the test's folder."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, np.ndarray):
            Image.fromarray(content.astype(np.uint8)).save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load_mesh(write):
    """Write a file and read its only mesh."""

    def load_mesh(name, content):
        ((mesh, _),) = read_model(write(name, content)).parts
        return mesh

    return load_mesh


@pytest.fixture
def refusal(write):
    """Write a file and return the message that refuses it, which must be one line that names the file."""

    def refusal(name, content, reader=read_model):
        with pytest.raises(InputError) as caught:
            reader(write(name, content))
        message = str(caught.value)
        assert name in message and message.isprintable()
        return message.partition(name)[2]

    return refusal


@pytest.fixture(scope="session")
def check_model():
    """Assert all that the dataclasses in model.py promise."""

    def check_model(model):
        assert model.parts
        for mesh, matrix in model.parts:
            count = len(mesh.positions)
            assert matrix.shape == (4, 4) and matrix.dtype == np.float64 and np.isfinite(matrix).all()
            assert mesh.positions.shape == (count, 3) and mesh.positions.dtype in (np.float32, np.float64)
            assert np.isfinite(mesh.positions).all()
            assert mesh.faces.dtype == np.int32 and mesh.faces.shape[1] == 3
            assert 0 <= mesh.faces.min() <= mesh.faces.max() < count
            for values, width in ((mesh.normals, 3), (mesh.uvs, 2), (mesh.colors, 4)):
                if values is not None:
                    assert values.shape == (count, width) and values.dtype == np.float32 and np.isfinite(values).all()
            if material := mesh.material:
                fractions = [*material.color, material.roughness, material.metallic, material.alpha]
                assert 0 <= min(fractions) <= max(fractions) <= 1 <= material.ior
                assert np.isfinite(material.emission).all() and min(material.emission) >= 0

    return check_model


@pytest.fixture(scope="session")
def mutations():
    """Seeded copies of a file with bytes changed, removed or repeated, words replaced, or the end cut off."""

    def mutations(original, count=200):
        chance = random.Random(0)
        for _ in range(count):
            data = bytearray(original)
            at, span = chance.randrange(len(data)), chance.randint(1, 12)
            match chance.randrange(5):
                case 0:
                    data[at] = chance.randrange(256)
                case 1:
                    del data[at : at + span]
                case 2:
                    data[at:at] = data[at : at + span]
                case 3:
                    data[at : at + 1] = chance.choice(AWKWARD_WORDS)
                case 4:
                    del data[at:]
            yield bytes(data)

    return mutations


@pytest.fixture
def outcomes(write, check_model):
    """Read each content as a model. It must give a sound model or a one-line InputError; return which occurred."""

    def outcomes(name, contents):
        seen = set()
        for content in contents:
            try:
                check_model(read_model(write(name, content)))
                seen.add("read")
            except InputError as error:
                assert name in str(error) and str(error).isprintable()
                seen.add("refused")
        return seen

    return outcomes
