"""The materials of prints, and how a scene or a `print.yaml` names its own."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from renderer.core.grid import Ink
from renderer.core.problems import quote
from renderer.io.volumes.slices import TRANSPARENT
from renderer.scene.values import Amount, Section, numbers

# The resins that Elek et al. (2017) measured.
AIR = Ink("air", TRANSPARENT, (0, 0, 0), (0, 0, 0))
INKS = (
    AIR,
    Ink("cyan", 0x00FFFF, (0.45, 3.15, 7.35), (8.55, 1.35, 0.15)),
    Ink("magenta", 0xFF00FF, (2.45, 0.30, 9.00), (0.05, 2.70, 1.00)),
    Ink("yellow", 0xFFFF00, (2.24, 3.73, 2.85), (0.01, 0.02, 16.15)),
    Ink("black", 0x000000, (1.75, 1.93, 2.28), (3.25, 3.58, 4.23)),
    Ink("white", 0xFFFFFF, (5.99, 9.00, 23.98), (0.01, 0.003, 0.02)),
)
ANISOTROPY = 0.4
VOXEL = (25.4 / 600, 0.027, 25.4 / 300)
"""In millimetres: 600 by 300 dots to the inch, in layers along Y."""

Coefficients = Annotated[tuple[Amount, Amount, Amount], numbers(3, one_for_all=True)]


class InkDescription(Section):
    name: str = "custom"
    scattering: Coefficients
    absorption: Coefficients


def _by_name(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    for ink in INKS:
        if ink.name == str(value).lower():
            return {"name": ink.name, "scattering": ink.scattering, "absorption": ink.absorption}
    names = ", ".join(ink.name for ink in INKS)
    raise ValueError(f"should be a material ({names}), or a mapping with `scattering` and `absorption`")


def _labelled(value: Any) -> Any:
    pairs = enumerate(value) if isinstance(value, list | tuple) else value.items() if isinstance(value, dict) else None
    if pairs is None:
        raise ValueError("should be a mapping from labels to materials")
    palette = {str(label).lower(): ink for label, ink in pairs}
    for label in palette:
        if not (re.fullmatch("#[0-9a-f]{6}", label) or (re.fullmatch("[0-9]{1,3}", label) and int(label) < 256)):
            raise ValueError(f"has the label {quote(label)}; a label is a colour such as '#ff8000' or a number to 255")
    return palette


Palette = Annotated[
    dict[str, Annotated[InkDescription, BeforeValidator(_by_name)]],
    Field(max_length=256 - len(INKS)),
    BeforeValidator(_labelled),
]


def inks_of(palette: Palette) -> dict[int, Ink]:
    """By their codes. A number stands for that grey."""
    codes = [int(label[1:], 16) if label.startswith("#") else int(label) * 0x010101 for label in palette]
    return {code: Ink(code=code, **dict(ink)) for code, ink in zip(codes, palette.values(), strict=True)}
