"""The files that a scene's objects name. Each is read once, when it is first asked for."""

import functools
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from renderer.core.cloud import Cloud
from renderer.core.errors import InputError, require
from renderer.core.field import Field, TorchField
from renderer.io.files import is_store
from renderer.io.formats import MODELS, Role, code_for, has_role
from renderer.io.geometry import GeometryFile
from renderer.io.volumes.reading import is_stack
from renderer.scene import media
from renderer.scene.description.placed import (
    MeshObject,
    Placed,
    PointsObject,
    StoreObject,
    VolumeObject,
)

if TYPE_CHECKING:
    from renderer.scene.store_discs import Store


class ObjectFiles:
    def __init__(self, known: dict[Path, Any], repainted: Collection[Path] = ()) -> None:
        """Those that are `known` have been read already. No object shows the materials of the `repainted` models."""
        file_at = functools.cache(GeometryFile)
        self.model = functools.cache(lambda path: known.get(path) or file_at(path).model(path not in repainted))
        self.cloud = functools.cache(lambda path: known.get(path) or file_at(path).cloud())
        self.volume = functools.cache(lambda path, *keys: known.get(path) or media.read_volume(path, *keys))
        self.store = functools.cache(lambda path: known.get(path) or _open_store(path))
        self.field = functools.cache(_read_field)
        self._is_cloud = lambda path: isinstance(known[path], Cloud) if path in known else file_at(path).is_cloud

    def read_ahead(self, placed: Placed) -> None:
        """Reads its model, which does not have to wait for the scene's materials."""
        if isinstance(placed, MeshObject) and has_role(placed.file, *MODELS) and not self._is_cloud(placed.file):
            self.model(placed.file)

    def typed(self, placed: Placed) -> Placed:
        """Only the file can say that a .ply or .obj has no faces, or that a name is a folder of slices."""
        if not isinstance(placed, MeshObject):
            return placed
        if self._is_cloud(placed.file):
            return _retyped(placed, PointsObject, "has points but no faces")
        if is_store(placed.file):
            return _retyped(placed, StoreObject, "is a store")
        return _retyped(placed, VolumeObject, "is a print") if is_stack(placed.file) else placed


def _retyped(placed: MeshObject, kind: type[PointsObject | StoreObject | VolumeObject], reason: str) -> Placed:
    if extra := placed.model_fields_set - set(kind.model_fields):
        raise InputError(f"{placed.file}: {reason}, and `{min(extra)}` is for meshes")
    keys: dict[str, Any] = {key: getattr(placed, key) for key in placed.model_fields_set}
    keys["type"] = get_args(kind.model_fields["type"].annotation)[0]
    return kind.model_construct(**keys)


def _open_store(path: Path) -> "Store":
    from renderer.scene.store_discs import open_store

    return open_store(path)


def _read_field(path: Path) -> Field:
    from renderer.io.stored.ddf import read_ddf

    field = (code_for(path, Role.FIELD) or read_ddf)(path)
    if isinstance(field, TorchField):
        require("torch", f"{path}: a field of the paper preset", "train")
    return field
