"""`render examples`."""

import shlex
from pathlib import Path

from renderer.core.errors import InputError
from renderer.io.files import read_bytes, shipped, user_path
from renderer.io.writing import make_folder, replacing

FOLDERS = ("scenes", "assets")


def examples(folder: Path, /) -> None:
    """Copy the example scenes and their assets into a folder.

    Parameters
    ----------
    folder
        Made if it is missing. Files that you have changed there are never replaced.
    """
    sources = [(name, path) for name in FOLDERS for path in sorted(shipped(name).iterdir()) if path.is_file()]
    copies = {user_path(folder) / name / path.name: read_bytes(path) for name, path in sources}
    for target, content in copies.items():
        if target.exists() and read_bytes(target) != content:
            raise InputError(f"{target}: exists and differs from the example; move it, or choose another folder")
    for target, content in copies.items():
        make_folder(target.parent)
        with replacing(target) as temporary:
            temporary.write_bytes(content)
    print("Try:")
    for target in copies:
        if target.suffix == ".yaml":
            print(f"  render {shlex.quote(str(target))}")
