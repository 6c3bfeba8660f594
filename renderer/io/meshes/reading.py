"""Reads a model file of any format."""

from pathlib import Path
from typing import Protocol

from renderer.core.cloud import Cloud
from renderer.core.errors import InputError
from renderer.core.model import Model
from renderer.core.problems import reading
from renderer.io.files import require_content
from renderer.io.formats import MODEL_SUFFIXES, MODELS, Role, code_for, has_role


class MeshOrCloudReader(Protocol):
    """Is made of a path, and reads nothing until it is asked. It keeps what `lacks_faces` has parsed for one read.

    It may also have `geometry`, which is `model` without reading materials and textures.
    """

    reads_any_vertices: bool
    """Whether `cloud` also serves a file that has faces."""

    @property
    def lacks_faces(self) -> bool: ...

    def model(self) -> Model: ...

    def cloud(self) -> Cloud: ...


def reader_for(path: Path) -> MeshOrCloudReader | None:
    """If its format may hold either."""
    make = code_for(path, Role.MESH_OR_CLOUD)
    return make(path) if make else None


def read_model(path: Path, reader: MeshOrCloudReader | None = None, with_materials: bool = True) -> Model:
    """The meshes and materials of a file. Raises InputError for a file that cannot be used."""
    if has_role(path, Role.SCENE) and not has_role(path, *MODELS):
        raise InputError(f"{path}: is a scene, not a model; render it by itself, or use `render convert` on it")
    if not has_role(path, *MODELS):
        raise InputError(f"{path}: unknown model type; use one of {', '.join(MODEL_SUFFIXES)}")
    with reading(path):
        require_content(path)
        if not (reader := reader or reader_for(path)):
            return code_for(path, Role.MESH)(path)
        return reader.model() if with_materials else getattr(reader, "geometry", reader.model)()
