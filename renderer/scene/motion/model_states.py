"""The state in which an object shows its model: a time of a clip, and a variant of its materials."""

import functools
from collections.abc import Callable

from renderer.core.errors import InputError
from renderer.core.model import Model
from renderer.scene.description.placed import MeshObject


class States:
    """At one time of the scene, or with None at rest. Objects that ask for the same state share it."""

    def __init__(self, time: float | None) -> None:
        self.time = time
        self._posed: Callable[..., Model] = functools.cache(lambda rig, *state: rig.posed(*state))

    def duration_of(self, placed: MeshObject, model: Model) -> float:
        """In seconds. Clips are not even read unless there is a time, or the object names one."""
        return model.rig.duration(_clip_of(placed)) if model.rig and self._plays(placed) else 0.0

    def model_of(self, placed: MeshObject, model: Model) -> Model:
        """`model` is the one at rest."""
        rig = model.rig
        if rig is None:
            for key, wanted in (("clip", _clip_of(placed)), ("variant", placed.variant)):
                if wanted is not None:
                    raise InputError(f"{placed.file}: has no {key} '{wanted}'; it has none")
            return model
        time = (self.time or 0.0) if self._plays(placed) else None
        if time and placed.repeat and (duration := self.duration_of(placed, model)):
            time %= duration
        is_at_rest = time is None and placed.variant is None
        return model if is_at_rest else self._posed(rig, time, _clip_of(placed), placed.variant)

    def _plays(self, placed: MeshObject) -> bool:
        return placed.clip is not False and (self.time is not None or placed.clip is not None)


def _clip_of(placed: MeshObject) -> int | str | None:
    return None if isinstance(placed.clip, bool) else placed.clip
