"""A field that a scene needs for some meshes: it lies beside them, or in the cache, or is trained into the cache."""

import functools
from dataclasses import dataclass
from pathlib import Path

from renderer.core.cache import cache_folder, note_use
from renderer.core.errors import InputError, notice
from renderer.core.field import CellField, Field, NeuralField
from renderer.core.timing import task
from renderer.ddf.source import fingerprint, report_losses
from renderer.io.writing import make_folder
from renderer.scene.shapes import Part


def preset_of(field: Field) -> str:
    return "fast" if isinstance(field, CellField) else "neural" if isinstance(field, NeuralField) else "paper"


def _stored(path: Path) -> Field | None:
    from renderer.io.stored.ddf import read_ddf

    try:
        return read_ddf(path)
    except InputError:
        return None


@dataclass(eq=False)
class Order:
    source: list[Part]
    model: Path
    smooth: bool | None
    preset: str
    seconds: int | None = None
    """The most that training may take."""

    @functools.cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self.source)

    @functools.cached_property
    def key(self) -> str:
        from renderer.ddf.finishes import hash_with_finishes

        digest = hash_with_finishes(self._fingerprint, self.source, self.preset)
        return digest[:32] + ("-1" if self.preset == "fast" else f"-{self.preset}")

    def _path(self, is_limited: bool) -> Path:
        return cache_folder("fields") / f"{self.key}{f'-{self.seconds}s' * is_limited}.ddf"

    def _if_whole(self, field: Field | None) -> Field | None:
        from renderer.ddf.training import is_finished

        is_same = field and preset_of(field) == self.preset and field.history.get("fingerprint") == self._fingerprint
        return field if field and is_same and is_finished(field) else None

    @functools.cached_property
    def ready(self) -> Field | None:
        """The field, if that takes no training."""
        if field := self._if_whole(_stored(self.model.with_suffix(".ddf"))):
            return field
        field = self._if_whole(_stored(path := self._path(False)))
        field = field or (_stored(path := self._path(True)) if self.seconds else None)
        if field:
            note_use("fields", path)
        return field

    def field(self) -> Field:
        report_losses(self.model, self.source, self.preset)
        return self.ready or self._trained()

    def _trained(self) -> Field:
        from renderer.ddf.settings import make_settings
        from renderer.ddf.training import train
        from renderer.io.stored.ddf import read_ddf

        # One with a time limit cannot tell by its steps that it is done, so it gets its name only then.
        path = self._path(self.seconds is not None)
        draft = path.with_suffix(".draft.ddf") if self.seconds else path
        note_use("fields", draft)
        make_folder(path.parent)
        settings, start = make_settings({"preset": self.preset}), _stored(draft)
        with task(f"steps of training for {self.model.name}") as progress:
            done = train(self.source, self.model, draft, settings, self.smooth, start, self.seconds, progress)
        if done.interrupted:
            notice(f"{self.model}: the training so far is in the cache, and the next run goes on from there")
            raise KeyboardInterrupt
        note_use("fields", draft.replace(path))
        return read_ddf(path)
