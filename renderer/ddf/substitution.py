"""Swaps the meshes of a scene for distance fields, and its fields for the meshes that they were trained on."""

import functools
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from renderer.core.cache import cache_folder, note_use
from renderer.core.errors import InputError, notice
from renderer.core.field import CellField, Field
from renderer.core.model import Material
from renderer.core.timing import task
from renderer.ddf.source import fingerprint, has_colors, main_material, read_source, report_losses
from renderer.device.backend import select_device
from renderer.io.writing import make_folder
from renderer.scene.description.placed import DdfObject, MeshObject
from renderer.scene.materials import without_textures
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import FieldUse, Part


def could_be_field(item: SceneObject) -> bool:
    """Lamps stay meshes unless they ask, since a field cannot be sampled as a light."""
    glows = any(any(part.material.emission) and not part.material.emission_texture for part in item.unplaced)
    return item.asks_for_field or (isinstance(item.placed, MeshObject) and not (glows or item.placed.flip))


def needs_new_field(item: SceneObject) -> bool:
    """Whether the representation "DDF" changes an object that the scene itself leaves a mesh."""
    return could_be_field(item) and not item.asks_for_field


def model_beside(item: SceneObject) -> Path | None:
    """For a stored field: the file in its folder that has the name of the model which it was trained on."""
    placed, shape = item.placed, item.unplaced[0].shape
    if not (isinstance(placed, DdfObject) and placed.file and isinstance(shape, FieldUse)):
        return None
    path = placed.file.parent / Path(str(shape.field.history.get("mesh"))).name
    return path if os.path.isfile(path) else None  # noqa: PTH113


def with_fields(
    objects: list[SceneObject], chosen: Callable[[SceneObject], bool], device: str | None
) -> list[SceneObject]:
    """Trains on the `device` the fields that are neither beside their meshes nor in the cache."""
    select_device(device)
    found: dict[str, Field] = {}
    return [_as_field(item, found) if chosen(item) else item for item in objects]


def with_meshes(objects: list[SceneObject]) -> list[SceneObject]:
    """Every mesh under its BVH. A field stays as it is unless the model that it was trained on lies beside it."""
    read = functools.cache(read_source)
    return [_as_mesh(item, read) for item in objects]


def _as_field(item: SceneObject, found: dict[str, Field]) -> SceneObject:
    placed, source = item.placed, item.unplaced
    assert isinstance(placed, MeshObject)
    if placed.material is None:
        material = main_material(source)
    else:
        # The colour is left out of what is learned, so that changing it trains nothing.
        material, white = without_textures(source[0].material), (1.0, 1.0, 1.0)
        source = [replace(part, material=replace(part.material, color=white)) for part in source]
    if (key := fingerprint(source)) not in found:
        found[key] = _if_usable(_stored(placed.file.with_suffix(".ddf")), key) or _cached(placed, source, key)
        report_losses(placed.file, source)
    use = FieldUse(found[key], placed.safety_factor, placed.adaptive, has_colors(source))
    as_field = DdfObject.model_construct(
        type="ddf", material=placed.material, emission=placed.emission, instances=placed.instances
    )
    return SceneObject(as_field, item.matrix, [Part(use, use.field.matrix, material)])


def _stored(path: Path) -> Field | None:
    from renderer.io.stored.ddf import read_ddf

    try:
        return read_ddf(path)
    except InputError:
        return None


def _if_usable(field: Field | None, key: str) -> Field | None:
    """The field, if it is a finished `fast` one that was trained on the same thing."""
    from renderer.ddf.training import is_finished

    is_same = isinstance(field, CellField) and field.history.get("fingerprint") == key
    return field if field and is_same and is_finished(field) else None


def _cached(placed: MeshObject, source: list[Part], key: str) -> Field:
    from renderer.ddf.settings import make_settings
    from renderer.ddf.training import train
    from renderer.io.stored.ddf import read_ddf

    path = cache_folder("fields") / f"{key[:32]}-1.ddf"
    note_use("fields", path)
    start = _stored(path)
    if field := _if_usable(start, key):
        return field
    make_folder(path.parent)
    with task(f"steps of training for {placed.file.name}") as progress:
        if train(source, placed.file, path, make_settings({}), placed.smooth, start, progress=progress).interrupted:
            notice(f"{placed.file}: the training so far is in the cache, and the next run goes on from there")
            raise KeyboardInterrupt
    note_use("fields", path)
    return read_ddf(path)


def _as_mesh(item: SceneObject, read: Callable[[Path, bool | None], list[Part]]) -> SceneObject:
    placed, (first, *_) = item.placed, item.unplaced
    if isinstance(placed, MeshObject):
        return SceneObject(placed.model_copy(update={"representation": "bvh"}), item.matrix, item.unplaced)
    if not ((path := model_beside(item)) and isinstance(first.shape, FieldUse)):
        return item
    history = first.shape.field.history
    try:
        source = read(path, history.get("smooth"))
    except InputError:
        return item
    if fingerprint(source) != history.get("fingerprint"):
        return item
    colored = first.shape.colors and has_colors(source)
    if placed.material is not None or placed.emission is not None or colored != has_colors(source):
        source = [_restyled(part, first.material, colored) for part in source]
    return SceneObject(
        MeshObject.model_construct(type="mesh", file=path, material=placed.material, instances=placed.instances),
        item.matrix,
        source,
    )


def _restyled(part: Part, material: Material, colored: bool) -> Part:
    """A mesh as its field looks with this material, which the mesh's own colours multiply or not."""
    if not colored:
        return Part(replace(part.shape, colors=None), part.matrix, material)  # type: ignore[arg-type]
    color = tuple(own * given for own, given in zip(part.material.color, material.color, strict=True))
    return replace(part, material=replace(material, color=color, color_texture=part.material.color_texture))  # type: ignore[arg-type]
