"""`render convert`."""

import sys
from pathlib import Path

from renderer.cli.options import Flag, Output, Settings, Up, overrides_from
from renderer.cli.terminal import say
from renderer.io.files import stem_of, user_path


def convert(
    input: Path,
    /,
    *,
    output: Output = None,
    set: Settings = None,
    up: Up = None,
    time: float | None = None,
    force: Flag = False,
) -> None:
    """Write any input as a readable scene of ours, with its files in a folder beside it.

    Parameters
    ----------
    input
        A scene ({scenes}), or any other file that can be rendered.
    output
        A .yaml file. By default the input's name with .yaml, in the current folder.
    set
        Change a value of the scene, such as camera.fov=30. May be repeated.
    up
        The axis that is up in the files, such as z. By default y.
    time
        For a scene that moves: the moment to write, in seconds.
    force
        Replace the output if it exists. The input, and the files of an earlier output, are never replaced.
    """
    from renderer.scene.conversion import converting

    output = user_path(output or f"{stem_of(input)}.yaml")
    done = converting.convert(user_path(input), output, overrides_from(set, None, {"up": up, "time": time}), force)
    counts = [
        f"{count:,} {noun}{'s' * (count != 1)}"
        for count, noun in ((done.objects, "object"), (done.materials, "material"))
    ]
    say(f"{output}: {', '.join(counts)}{f', with files in {done.folder}' if done.folder else ''}", sys.stdout)
