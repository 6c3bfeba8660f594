"""The scene under view: its files, watched for changes, and its worlds on the device as meshes and as fields."""

import gc
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from renderer.ddf import substitution
from renderer.ddf.field_kind import SWITCHED_PRESETS
from renderer.ddf.groups import could_be_field
from renderer.device.backend import select_device
from renderer.device.fallback import falling_back
from renderer.integrators.interface import Busy, Integrator, integrator_named
from renderer.io.files import recording_reads, user_path
from renderer.scene.description import IntegratorSettings
from renderer.scene.loading import Contents, LoadedScene, read_scene
from renderer.scene.shapes import FieldUse
from renderer.viewer.detail import DetailReader
from renderer.world.building import DeviceWorld, world_on
from renderer.world.preparation import represented

POLL_SECONDS = 0.15
"""A file counts as saved once it has looked the same twice, this far apart."""


def _stamps(paths: list[Path]) -> dict[Path, object]:
    def stamp(path: Path) -> object:
        try:
            status = path.stat()
        except (OSError, ValueError):
            return None
        return status.st_mtime_ns, status.st_size, status.st_ino

    return {path: stamp(path) for path in paths}


class Stage:
    def __init__(self, source: Path, overrides: Mapping[str, Any], device: str | None) -> None:
        self._source, self._overrides, self._device = user_path(source), overrides, device
        self._loaded: dict[Path, object] = {}
        self.scene: LoadedScene
        self.can_switch = False
        self._versions: dict[str | None, Contents] = {}
        self._details: dict[str | None, DetailReader] = {}
        self._solution: Any = None
        self._free: list[str] | None = None
        self.load(None)

    @falling_back
    def load(self, representation: str | None) -> None:
        """Read and build the scene anew. If that raises InputError, the last one stays."""
        before = _stamps([self._source, *self._loaded])
        with recording_reads() as paths:
            try:
                scene = read_scene(self._source, self._overrides)
            finally:
                # What failed is watched too, so that mending it is seen. So is a save that came while loading.
                self._loaded = _stamps(paths) | before
                self._seen, self._polled = self._loaded, time.monotonic()
        version = represented(scene.contents, representation, self._device)
        world_on(select_device(self._device), version)
        self.scene, self._versions, self._details, self._free = scene, {representation: version}, {}, None
        self.can_switch = any(
            could_be_field(item) or substitution.model_beside(item) for item in scene.contents.objects
        )
        gc.collect()  # cycles would keep the last scene's large arrays for long

    def has_changed(self) -> bool:
        if time.monotonic() - self._polled < POLL_SECONDS:
            return False
        last, self._seen, self._polled = self._seen, _stamps(list(self._loaded)), time.monotonic()
        return self._seen == last != self._loaded

    def has_world(self, representation: str | None) -> bool:
        return representation in self._versions

    @falling_back
    def world(self, representation: str | None) -> DeviceWorld:
        """None is the scene as it is written. "DDF" and "neural" may train fields."""
        if representation not in self._versions:
            self._versions[representation] = represented(self.scene.contents, representation, self._device)
        return world_on(select_device(self._device), self.detail(representation).contents)

    def detail(self, representation: str | None) -> DetailReader:
        """Of a representation that has a world."""
        if representation not in self._details:
            self._details[representation] = DetailReader(self._versions[representation])
        return self._details[representation]

    @falling_back
    def integrator(self, representation: str | None, settings: IntegratorSettings, busy: Busy) -> Integrator:
        """Prepared for that world. A solution is adapted from the last, if only something has moved."""
        integrator = integrator_named(settings.type)(self.world(representation), settings, is_live=True)
        with busy(integrator.pending_work):
            integrator.prepare(self.scene.name, self.detail(representation).contents, earlier=self._solution)
        if integrator.is_cut_short:
            raise KeyboardInterrupt
        self._solution = integrator.solution or self._solution
        return integrator

    def rivals(self) -> list[str]:
        """The representations to time against each other: those that were shown, and those that train nothing."""
        names = [name for name in SWITCHED_PRESETS if self.has_world(name)]
        if not names and self.has_world("BVH") and self._free is None:
            plan = substitution.Plan(objects := self.scene.contents.objects)
            is_asked = all(objects[group.members[0]].kind == FieldUse.kind for group in plan.groups)
            self._free = [
                name for name, preset in SWITCHED_PRESETS.items() if is_asked and not plan.seconds_for(preset)
            ]
        if not (names := names or self._free or []):
            return []
        for name in ("BVH", *names):
            self.world(name)
        names = [name for name in names if len(self.uses(name)) > len(self.uses("BVH"))]
        return ["BVH", *names] if names else []

    def uses(self, representation: str | None) -> list[FieldUse]:
        parts = self._versions[representation].parts if representation in self._versions else []
        return [part.shape for part in parts if isinstance(part.shape, FieldUse)]
