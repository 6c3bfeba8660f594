"""A file of which only the content can say whether it is a model or a point cloud."""

import functools
from pathlib import Path

from renderer.core.cloud import Cloud
from renderer.core.model import Model
from renderer.io.meshes.reading import read_model, reader_for
from renderer.io.points.reading import is_cloud, read_cloud


class GeometryFile:
    """What is parsed to tell them apart is kept for reading it, so that the file is parsed once."""

    def __init__(self, path: Path) -> None:
        self.path, self._reader = path, reader_for(path)

    @functools.cached_property
    def is_cloud(self) -> bool:
        return is_cloud(self.path, self._reader)

    def model(self, with_materials: bool = True) -> Model:
        return read_model(self.path, self._reader, with_materials)

    def cloud(self) -> Cloud:
        return read_cloud(self.path, self._reader)
