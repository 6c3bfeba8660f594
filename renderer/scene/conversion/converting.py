"""Converts a scene. Nothing is in its place until all is written, and no file that exists is changed but the output."""

import filecmp
import itertools
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.interruption import deferring_ctrl_c
from renderer.io.files import cause_of, recording_reads
from renderer.io.finding import recording_references
from renderer.io.formats import Role, has_role
from renderer.io.scenes.emitting import yaml_text
from renderer.io.scenes.source import MAX_BYTES
from renderer.io.writing import check_distinct, check_export, replacing
from renderer.scene.conversion import bundle
from renderer.scene.conversion.keys import Keys, keys_of
from renderer.scene.description.placed import MeshObject
from renderer.scene.loading import LoadedScene, Loader

SUFFIXES = (".yaml", ".yml")


@dataclass
class Converted:
    objects: int
    materials: int
    folder: Path | None
    """None if the scene needs no files."""


def convert(source: Path, output: Path, overrides: Mapping[str, Any], may_replace: bool = False) -> Converted:
    """An `output` that exists is replaced only if it `may_replace`, or by the same text."""
    check_export(output, SUFFIXES)
    check_distinct([output], [source])
    with recording_references() as references, recording_reads() as read:
        loader = Loader(source, overrides)
        # What a scene's reader has read so far is in its keys now. A bare model is needed as it is.
        first_read, first_reference = (len(read), len(references)) if has_role(source, Role.SCENE) else (0, 0)
        scene = loader.at(loader.description.time)
    check_distinct([output], read)
    keys, held = _keys_and_held(loader, scene)
    needed = [*read[first_read:], *_fields_beside(scene)]
    with _staging(output) as staged:
        places = bundle.fill(staged, list(_paths_in(keys)), needed, references[first_reference:], held)
        folder = _folder_for(output, staged) if places else None
        names = {path: (Path(folder.name) / place).as_posix() for path, place in places.items() if folder}
        text = yaml_text(keys, names, f"Converted from {source.name}").encode()
        if len(text) > MAX_BYTES:
            raise InputError(f"{source}: as YAML it has {len(text):,} bytes, more than the limit of {MAX_BYTES:,}")
        if output.exists() and not may_replace and output.read_bytes() != text:
            raise InputError(f"{output}: exists and differs; choose another name, or replace it with --force")
        with deferring_ctrl_c(), replacing(output) as temporary:
            temporary.write_bytes(text)
            if folder and not folder.exists():
                staged.rename(folder)
    return Converted(len(keys.get("objects", ())), len(keys.get("materials", ())), folder)


def _keys_and_held(loader: Loader, scene: LoadedScene) -> tuple[Keys, dict[Path, Any]]:
    source, written = loader.last
    keys, held = keys_of(written, scene), dict(source.held)
    if loader.moves_by_itself:
        notice(
            f"{scene.name}: left out: its animation; the scene is as at {written.time or 0:g} s, which --time changes"
        )
        if not any(item.duration for item in scene.contents.objects):
            keys.pop("time", None)
    # No key can say how a bare cloud or volume turns the studio, so that becomes a map.
    studios = [light for light in keys.get("lights", ()) if light["type"] == "studio"]
    if studios and (pixels := loader.turned_studio()) is not None:
        held[path := Path("studio.exr")] = np.dstack([pixels, np.ones_like(pixels[..., 0])])
        for light in studios:
            light |= {"type": "environment", "file": path}
    return keys, held


def _fields_beside(scene: LoadedScene) -> list[Path]:
    """Those that spare a mesh its training. They need not exist."""
    meshes = [item.placed for item in scene.contents.objects if item.asks_for_field]
    return [placed.file.with_suffix(".ddf") for placed in meshes if isinstance(placed, MeshObject)]


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict):
        for item in value.values():
            yield from _paths_in(item)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for item in value:
            yield from _paths_in(item)


@contextmanager
def _staging(output: Path) -> Iterator[Path]:
    """An empty folder beside the output, which lasts as long as the block unless it is renamed."""
    staged = output.with_name(f".partial-{os.urandom(6).hex()}")
    try:
        staged.mkdir()
        yield staged
    except OSError as error:
        raise InputError(f"{output}: its files cannot be written: {cause_of(error)}") from None
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _folder_for(output: Path, staged: Path) -> Path:
    """The first name that is free, or whose folder already has the same files."""
    names = [str(path.relative_to(staged)) for path in staged.rglob("*") if path.is_file()]
    # A scene's paths take a leading tilde for the home folder, and a backslash for a slash.
    stem = output.stem.lstrip("~").replace("\\", "_") or "scene"
    folders = (output.with_name(f"{stem}_files{f'_{number}' * (number > 1)}") for number in itertools.count(1))
    return next(
        folder
        for folder in folders
        if not os.path.lexists(folder) or len(filecmp.cmpfiles(staged, folder, names, shallow=False)[0]) == len(names)
    )
