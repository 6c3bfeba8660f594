"""Reads and writes `.predictor` files: the weights of the appearance network, as docs/prints.md describes."""

from pathlib import Path
from typing import Any

import numpy as np

from renderer.io.stored.container import Arrays, Container, checked

SUFFIX, VERSION = ".predictor", 1
BLOCKS, INPUTS, CONDITIONS = 3, 90, 4
_CONTAINER = Container("fieldtrace-predictor", VERSION, "appearance predictor")


def shapes_of(width: int) -> dict[str, tuple[int, ...]]:
    """The two finest levels have a block each, and the coarser ones share the third."""
    shapes: dict[str, tuple[int, ...]] = {}
    for block in range(BLOCKS):
        outputs = width if block else 1
        shapes |= {f"stencil.{block}": (INPUTS, width), f"conditions.{block}": (CONDITIONS, width)}
        shapes |= {f"hidden.{block}": (width, width), f"hidden_bias.{block}": (width,)}
        shapes |= {f"output.{block}": (width, outputs), f"output_bias.{block}": (outputs,)}
    return shapes


def write_predictor(path: Path, weights: Arrays, history: dict[str, Any]) -> None:
    _CONTAINER.write(path, {"history": history}, weights)


def read_predictor(path: Path) -> Arrays:
    def make(_: dict[str, Any], arrays: Arrays) -> Arrays:
        shapes = shapes_of(len(arrays["hidden.0"]))
        return {name: checked(arrays, name, np.float32, *shape).copy() for name, shape in shapes.items()}

    return _CONTAINER.read(path, make)
