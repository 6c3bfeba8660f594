import pytest

from renderer.core.errors import InputError
from renderer.scene.loading import read_scene


@pytest.fixture
def load(write):
    """Loads what follows WorldBegin. The camera is a mirrored one by default, so that our world is pbrt's."""

    def load(world, options='Scale -1 1 1 Camera "perspective"'):
        return read_scene(write("scene.pbrt", f'{options} WorldBegin\n{world}\nLightSource "point" "float scale" 0'))

    return load


@pytest.fixture
def material(load):
    """That of a sphere after these statements."""
    return lambda statements, shape="": load(f'{statements} Shape "sphere" {shape}').contents.parts[0].material


@pytest.fixture
def refused(load):
    def refused(*arguments):
        with pytest.raises(InputError) as caught:
            load(*arguments)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return refused
