"""Reads a model file of any format."""

from importlib import import_module
from pathlib import Path

from renderer.errors import InputError
from renderer.formats.files import read_bytes
from renderer.formats.limits import TEXT_EXPANSION, check_memory
from renderer.formats.model import Model
from renderer.formats.problems import FormatError, reading

# Each module has `read(path) -> Model`, and is imported only when a file needs it.
READERS = {".obj": "obj", ".ply": "ply", ".stl": "stl", ".off": "off", ".gltf": "gltf", ".glb": "gltf"}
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
        return import_module(f"renderer.formats.{reader}").read(path)
