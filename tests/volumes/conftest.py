import numpy as np
import pytest

import renderer
from renderer.scene.prints import make_print, write_print


@pytest.fixture(scope="session")
def tiles(tmp_path_factory):
    """A small slab of five colours, in air."""
    x, _, z = np.indices((36, 20, 18))
    write_print(
        path := tmp_path_factory.mktemp("tiles") / "tiles.zip", make_print(np.pad(1 + (x // 12 + z // 9 * 3) % 5, 1))
    )
    return path


@pytest.fixture(scope="session")
def fitted_tiles(tiles):
    return renderer.fit_volume(tiles, tiles.with_suffix(".volume"), steps=220)
