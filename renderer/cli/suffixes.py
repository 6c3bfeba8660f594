"""The lists of suffixes in the help of the commands, which come from the table of formats."""

from collections.abc import Callable
from typing import Any

from renderer.io import formats
from renderer.io.formats import Role, suffixes, usual


def one_of(*listed: str) -> str:
    """Such as ".png, .jpg or .exr"."""
    *others, last = usual(listed)
    return f"{', '.join(others)} or {last}" if others else last


def _all_of(*listed: str) -> str:
    return ", ".join(usual(listed))


PHRASES = {
    "{scenes}": _all_of(*formats.SCENE_SUFFIXES),
    "{models and fields}": _all_of(*formats.MODEL_SUFFIXES, *formats.FIELD_SUFFIXES),
    "{clouds}": _all_of(".ply", *formats.CLOUD_SUFFIXES),
    "{volumes}": _all_of(*suffixes(*formats.GRIDS, Role.FITTED_VOLUME)),
    "{maps}": _all_of(*formats.MAP_SUFFIXES),
    "{model suffix}": one_of(*formats.MODEL_SUFFIXES),
    "{cloud suffix}": one_of(".ply", *formats.CLOUD_SUFFIXES),
    "{grid suffix}": one_of(*(suffix for suffix in suffixes(*formats.GRIDS) if not suffix.endswith(".gz"))),
    "{image suffix}": one_of(*formats.IMAGE_SUFFIXES),
    "{figure suffix}": one_of(*formats.FIGURE_SUFFIXES),
    "{film suffix}": one_of(*formats.FILM_SUFFIXES),
    "{mesh output suffix}": one_of(*formats.MESH_OUTPUTS),
    "{cloud output suffix}": one_of(*formats.CLOUD_OUTPUTS),
    # These begin with the formats that keep most of what their commands make.
    "{coloured mesh output suffix}": one_of(*suffixes(Role.MESH_OUTPUT, first=".ply .obj .glb .off")),
    "{scanned mesh output suffix}": one_of(*suffixes(Role.MESH_OUTPUT, first=".ply .glb")),
    "{store output suffix}": one_of(*dict.fromkeys([".glb", *formats.CLOUD_OUTPUTS])),
}


def with_suffixes(command: Callable[..., Any]) -> Callable[..., Any]:
    """Fills in the `PHRASES` in its docstring."""
    for key, phrase in PHRASES.items():
        command.__doc__ = command.__doc__ and command.__doc__.replace(key, phrase)
    return command
