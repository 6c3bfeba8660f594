"""Reads a model file of any format."""

from importlib import import_module
from pathlib import Path

from renderer.core.errors import InputError
from renderer.core.limits import TEXT_EXPANSION, check_memory
from renderer.core.model import Model
from renderer.core.problems import FormatError, reading
from renderer.io.files import read_bytes

# Each module has `read(path) -> Model`, and is imported only when a file needs it.
READERS = {".obj": "meshes.obj", ".ply": "meshes.ply", ".stl": "meshes.stl", ".off": "meshes.off"}
READERS |= {".gltf": "gltf.reading", ".glb": "gltf.reading"}
MODEL_SUFFIXES = tuple(READERS)


def read_model(path: Path) -> Model:
    """The meshes and materials of a file. Raises InputError for a file that cannot be used."""
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: unknown model type; use one of {', '.join(MODEL_SUFFIXES)}")
    with reading(path):
        if not read_bytes(path, limit=1):
            raise FormatError("the file is empty")
        if reader in ("obj", "off"):
            check_memory(TEXT_EXPANSION * path.stat().st_size, "a text file of its size")
        return import_module(f"renderer.io.{reader}").read(path)
