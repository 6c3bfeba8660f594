"""Fills the folder of a converted scene: copies of the files that it reads, and files for what it only held."""

import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.grid import Volume
from renderer.core.model import Model
from renderer.io.finding import Reference
from renderer.io.images.exr import write_exr
from renderer.io.images.pictures import write_png
from renderer.io.meshes.ply_output import write_ply
from renderer.io.volumes.grid_output import is_box, write_nrrd, write_vol


def fill(
    folder: Path, named: list[Path], read: list[Path], references: list[Reference], held: dict[Path, Any]
) -> dict[Path, Path]:
    """The place within the folder of each file that the scene has `named`. Loading those has `read` the others."""
    # An absolute name is dead on another machine. Readers then look for its last part beside the model.
    strays = {found: base / found.name for base, name, found in references if name.is_absolute()}
    files = [path for path in dict.fromkeys(named) if path not in held]
    files += [path for path in dict.fromkeys(read) if path not in strays and path.is_file()]
    bases = [_highest(base, name) for base, name, _ in references if not name.is_absolute()]
    roots = _roots([*bases, *(_normal(path).parent for path in [*files, *strays.values()])])

    def place_of(path: Path) -> Path:
        root = next(parent for parent in _normal(path).parents if parent in roots)
        return roots[root] / _normal(path).relative_to(root)

    places, sources = {path: place_of(path) for path in files}, dict[Path, Path]()
    for path, place in sorted(places.items(), key=lambda pair: not pair[0].is_dir()):
        if not sources.setdefault(place, path).samefile(path):
            raise InputError(f"{path} and {sources[place]} are different files, which links make hard to tell apart")
        _copy(path, folder / place)
    for path, beside in strays.items():
        if not sources.setdefault(place_of(beside), path).samefile(path):
            notice(f"{path}: is not copied, since a model names it by this absolute path and its last name is taken")
        _copy(path, folder / place_of(beside))
    taken = {str(place).casefold() for place in sources}
    return places | {path: _write(folder, path, held[path], taken) for path in dict.fromkeys(named) if path in held}


def _normal(path: Path) -> Path:
    """Without following links, since the copy has none."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _highest(folder: Path, name: Path) -> Path:
    """The highest folder that a name such as ../textures/oak.png passes through."""
    return min((_normal(folder / step) for step in name.parents), key=lambda path: len(path.parts))


def _roots(folders: list[Path]) -> dict[Path, Path]:
    """Those that are within no other, with their places. Below each, files keep their layout."""
    distinct = dict.fromkeys(folders)
    tops = [folder for folder in distinct if not any(parent in distinct for parent in folder.parents)]
    if len(tops) == 1:
        return {tops[0]: Path()}
    taken: set[str] = set()
    return {top: _unused(Path(top.name or "files"), taken) for top in tops}


def _unused(name: Path, taken: set[str]) -> Path:
    found, number = name, 1
    while str(found).casefold() in taken:
        found = name.with_stem(f"{name.stem}_{(number := number + 1)}")
    taken.add(str(found).casefold())
    return found


def _copy(source: Path, target: Path) -> None:
    """Without its permissions: the copy of a read-only file is the user's to change."""
    if source.is_dir():
        for entry in source.rglob("*"):
            if entry.is_file():
                _copy(entry, target / entry.relative_to(source))
    elif not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)


def _write(folder: Path, path: Path, content: Model | Volume | np.ndarray, taken: set[str]) -> Path:
    kind = "meshes" if isinstance(content, Model) else "volumes" if isinstance(content, Volume) else "textures"
    is_tilted = isinstance(content, Volume) and not is_box(content)
    place = _unused(Path(kind, path.stem + ".nrrd" if is_tilted else path.name), taken)
    (target := folder / place).parent.mkdir(exist_ok=True)
    if isinstance(content, Model):
        ((mesh, matrix),) = content.parts
        assert np.array_equal(matrix, np.eye(4)), "a held mesh is placed by its object"
        write_ply(target, mesh)
    elif isinstance(content, Volume):
        (write_nrrd if is_tilted else write_vol)(target, content)
    else:
        is_bytes = content.dtype == np.uint8
        is_opaque = (content[..., 3] == (255 if is_bytes else 1)).all()
        (write_png if is_bytes else write_exr)(target, content[..., :3] if is_opaque else content)
    return place
