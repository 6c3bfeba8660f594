"""Swaps the meshes of a scene for distance fields, and its fields for the meshes that they were trained on."""

import functools
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from renderer.core.errors import InputError
from renderer.core.field import Field
from renderer.core.model import Material
from renderer.ddf.groups import BUDGET, PRESET_SHARES, choose_groups
from renderer.ddf.orders import Order, preset_of
from renderer.ddf.source import fingerprint, has_colors, main_material, meshes_of, read_source
from renderer.scene.description.placed import DdfObject, MeshObject
from renderer.scene.materials import textures_of, without_textures
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import FieldUse, Part


def model_beside(item: SceneObject) -> Path | None:
    """For a stored field: the file in its folder that has the name of the model which it was trained on."""
    placed, shape = item.placed, item.unplaced[0].shape
    if not (isinstance(placed, DdfObject) and placed.file and isinstance(shape, FieldUse)):
        return None
    path = placed.file.parent / Path(str(shape.field.history.get("mesh"))).name
    return path if os.path.isfile(path) else None  # noqa: PTH113


class Plan:
    """The fields that a scene gets when it is switched to a preset, within one budget of training."""

    def __init__(self, objects: list[SceneObject], budget: float = BUDGET) -> None:
        self._objects, self.meshes = objects, with_meshes(objects)
        asking = {number for number, item in enumerate(objects) if item.kind == FieldUse.kind}
        self.groups = choose_groups(self.meshes, asking, budget)
        self._orders = functools.cache(self._orders_for)

    def _orders_for(self, preset: str) -> list[Order | None]:
        """None for an object that is such a field already. To `fast`, one of the `paper` preset counts as that."""
        orders, alike = list[Order | None](), dict[str, Order]()
        for group in self.groups:
            shape = self._objects[group.members[0]].unplaced[0].shape
            if isinstance(shape, FieldUse) and (preset_of(shape.field) == "neural") == (preset == "neural"):
                orders.append(None)
                continue
            seconds = max(round(PRESET_SHARES[preset] * group.seconds), 1)
            order = _order_for([self.meshes[number] for number in group.members], preset, seconds)
            orders.append(alike.setdefault(order.key, order))
        return orders

    def seconds_for(self, preset: str) -> float:
        """The most that its training will take."""
        return sum(order.seconds or 0 for order in set(self._orders(preset)) if order and not order.ready)

    def fields(self, preset: str) -> list[SceneObject]:
        """One for each group."""
        field_of = functools.cache(Order.field)
        return [
            _as_field([self.meshes[number] for number in group.members], field_of(order))
            if order
            else self._objects[group.members[0]]
            for group, order in zip(self.groups, self._orders(preset), strict=True)
        ]

    def objects(self, preset: str) -> list[SceneObject]:
        """All of the scene's. A group's field takes the place of its first."""
        changed: dict[int, SceneObject | None] = {number: None for group in self.groups for number in group.members}
        changed.update(zip((group.members[0] for group in self.groups), self.fields(preset), strict=True))
        return [kept for number, item in enumerate(self.meshes) if (kept := changed.get(number, item))]


def as_asked(objects: list[SceneObject]) -> list[SceneObject]:
    """With a field for each mesh whose `representation` asks for one. Training has no time limit."""
    alike, field_of = dict[str, Order](), functools.cache(Order.field)

    def as_field(item: SceneObject) -> SceneObject:
        order = _order_for([item], "neural" if getattr(item.placed, "representation", "") == "neural" else "fast", None)
        return _as_field([item], field_of(alike.setdefault(order.key, order)))

    return [as_field(item) if item.asks_for_field else item for item in objects]


def with_meshes(objects: list[SceneObject]) -> list[SceneObject]:
    """Every mesh under its BVH. A field stays as it is unless the model that it was trained on lies beside it."""
    read = functools.cache(read_source)
    return [_as_mesh(item, read) for item in objects]


def _has_plain_material(items: list[SceneObject]) -> bool:
    """Whether it is one object, with a material of the scene that has at most a colour texture to learn."""
    first = items[0].unplaced[0].material
    return len(items) == 1 and items[0].placed.material is not None and set(textures_of(first)) <= {"color_texture"}


def _order_for(items: list[SceneObject], preset: str, seconds: int | None) -> Order:
    """A single object is learned in the coordinates of its file, and several in the world's."""
    placed, source = items[0].placed, items[0].unplaced
    assert isinstance(placed, MeshObject)
    if len(items) > 1:
        name = placed.file.with_name(f"{placed.file.stem} and {len(items) - 1} more{placed.file.suffix}")
        return Order([part for item in items for part in item.parts], name, None, preset, seconds)
    if _has_plain_material(items):
        # The material is left out of what is learned, so that changing it trains nothing.
        white = Material(color=(1.0, 1.0, 1.0), color_texture=source[0].material.color_texture)
        source = [replace(part, material=white) for part in source]
    return Order(source, placed.file, placed.smooth, preset, seconds)


def _as_field(items: list[SceneObject], field: Field) -> SceneObject:
    placed, source = items[0].placed, [part for item in items for part in item.unplaced]
    assert isinstance(placed, MeshObject)
    if is_plain := _has_plain_material(items):
        material = without_textures(source[0].material)
        colors = any(mesh.colors is not None or part.material.color_texture for part, mesh in meshes_of(source))
    else:
        material, colors = main_material(source), has_colors(source)
    if field.finishes and field.material and not (is_plain or material.medium or material.alpha < 1):
        material = field.material
    part = Part(FieldUse(field, placed.safety_factor, placed.adaptive, colors), field.matrix, material)
    as_field = DdfObject.model_construct(
        type="ddf", material=placed.material, emission=placed.emission, instances=placed.instances
    )
    return SceneObject(as_field, items[0].matrix if len(items) == 1 else np.eye(4), [part])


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
