"""The one place where a scene's geometry is prepared for the device. Each kind does its own share.

The steps come in this order, and each leaves alone what it has nothing to do for:

1. `represented` swaps meshes and fields. Cameras are then posed for the result.
2. `with_detail` reads as much of each store as those cameras need. A checkpoint or a cluster's job holds the result.
3. `prepared` does what needs the kernels of the device that will render, such as the bands of point clouds.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from renderer.scene.framing import Shot
from renderer.scene.loading import Contents
from renderer.scene.objects import SceneObject
from renderer.scene.shapes import Part, transform
from renderer.world.kinds import KINDS, kind_named

if TYPE_CHECKING:
    from renderer.device.backend import Device

MOST_SHOTS = 48
"""Of a film, that its level of detail is chosen from."""
Detail = dict[int, np.ndarray]
"""For the number of each object with levels of detail, how much of each of its pieces is read."""

_as_written: WeakKeyDictionary[Contents, Contents] = WeakKeyDictionary()
_last_detail: WeakKeyDictionary[Contents, tuple[Detail, Contents]] = WeakKeyDictionary()
_prepared: WeakKeyDictionary[Contents, Contents] = WeakKeyDictionary()
_prepared_parts: WeakKeyDictionary[Part, Part] = WeakKeyDictionary()
"""The frames of a film share the parts that do not move."""


def represented(contents: Contents, representation: str | None = None, device: str | None = None) -> Contents:
    """With "BVH" wherever possible, "DDF" or "neural" where that can pay, or None as each object asks.

    Training uses the `device`.
    """
    if representation is None and contents in _as_written:
        return _as_written[contents]
    objects = contents.objects
    asked = dict.fromkeys(item.kind for item in objects if item.kind != item.unplaced[0].shape.kind)
    for name in KINDS if representation else asked:
        objects = kind_named(name).represent(objects, representation, device)
    if objects is contents.objects:
        return contents
    changed = with_objects(contents, objects)
    if representation is None:
        _as_written[contents] = changed
    return changed


def loaded_detail(contents: Contents) -> Detail:
    """What loading a scene reads, before any camera is known."""
    return {number: item.detail for number, item in enumerate(contents.objects) if item.detail is not None}


def detail_for(contents: Contents, shots: Sequence[Shot], width: int, height: int) -> Detail:
    """For several shots, the most that any of them needs."""
    shots = shots[:: (len(shots) - 1) // MOST_SHOTS + 1]
    items = {number: contents.objects[number] for number in loaded_detail(contents)}
    return {number: kind_named(item.kind).detail_for(item, shots, width, height) for number, item in items.items()}


def is_worth_reading(wanted: Detail, present: Detail) -> bool:
    """Whether enough of what is wanted is missing to be worth the wait."""
    return any(np.maximum(new - 1.5 * present[key], 0).sum() > 0.05 * new.sum() for key, new in wanted.items())


def with_detail(contents: Contents, detail: Detail) -> Contents:
    if not detail:
        return contents
    last = _last_detail.get(contents)
    if last and all(np.array_equal(counts, last[0][key]) for key, counts in detail.items()):
        return last[1]
    objects = [
        kind_named(item.kind).with_detail(item, detail[number]) if number in detail else item
        for number, item in enumerate(contents.objects)
    ]
    _last_detail[contents] = detail, (changed := with_objects(contents, objects))
    return changed


def prepared(device: "Device", contents: Contents) -> Contents:
    """The result is on the host, so it outlives the device."""
    if contents in _prepared:
        return _prepared[contents]
    done = (
        {part: _prepared_parts[part] for part in contents.parts if part in _prepared_parts} if _prepared_parts else {}
    )
    for name in dict.fromkeys(part.shape.kind for part in contents.parts):
        own = [part for part in contents.parts if part.shape.kind == name and part not in done]
        done.update(zip(own, kind_named(name).prepare(device, own), strict=True))
    _prepared_parts.update({old: new for old, new in done.items() if new is not old})
    if all(new is old for old, new in done.items()):
        return contents
    _prepared[contents] = changed = replace(contents, parts=[done[part] for part in contents.parts])
    return changed


def triangles_of(device: "Device", part: Part) -> tuple[np.ndarray, np.ndarray, float]:
    """Of any surface: positions in the world, faces, and how far they may lie from the surface that rays meet."""
    mesh, error = kind_named(part.shape.kind).tessellate(device, part.shape)
    return transform(part.matrix, mesh.positions), mesh.faces, float(np.linalg.norm(part.matrix[:3, :3], 2)) * error


def with_objects(contents: Contents, objects: list[SceneObject]) -> Contents:
    return replace(contents, objects=objects, parts=[part for item in objects for part in item.parts])
