"""The images that one model refers to."""

from pathlib import Path

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.problems import quote
from renderer.io.finding import find_file
from renderer.io.images.pictures import read_texture_pixels


class TextureFiles:
    """Reads each image once, and reports each missing or unreadable one once."""

    def __init__(self, model_path: Path) -> None:
        self._model_path = model_path
        self._pixels: dict[Path | str, np.ndarray | None] = {}

    def pixels(self, name: str, *folders: Path) -> np.ndarray | None:
        """The image called `name`, looked for from `folders` and then from the model's own folder."""
        found = (find_file(name, folder) for folder in (*folders, self._model_path.parent))
        path = next(filter(None, found), None)
        key = path.resolve() if path else name
        if key not in self._pixels:
            self._pixels[key] = None
            if path is None:
                notice(f"{self._model_path}: the texture {quote(name)} was not found")
            else:
                try:
                    self._pixels[key] = read_texture_pixels(path)
                except InputError as error:
                    notice(f"{self._model_path}: a texture is left out: {error}")
        return self._pixels[key]
