"""Reads and writes `.ddf` files: safetensors, laid out as docs/ddf.md describes."""

import functools
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.field import (
    FEATURES,
    FINISH_KINDS,
    MOST_CORNERS,
    MOST_FINISHES,
    NEURAL_SIDE,
    CellField,
    Field,
    NeuralField,
    TorchField,
    corner_numbers,
    lattice_numbers,
    neural_widths,
    plain_values,
)
from renderer.core.model import Material
from renderer.io.stored.container import Container, checked, insist

SUFFIX, FORMAT, VERSION = ".ddf", "fieldtrace-ddf", 2
MAX_SIDE, MAX_DETAIL = 400, 4
CELL_LAYERS = [(16, 17), (2, 17)]
_CONTAINER = Container(FORMAT, VERSION, "distance field")
_MATERIAL_KINDS = ("diffuse", "metal", "glass", "principled")
"""Those that the format knows. Any other is stored as the nearest."""
_MATERIAL_KEYS = (
    "kind",
    "color",
    "roughness",
    "metallic",
    "ior",
    "emission",
    "emits_both_sides",
    "alpha",
    "alpha_cutoff",
)
_SHARES = ("metallic", "transmission", "clearcoat", "anisotropy", "iridescence", "diffuse_transmission", "alpha")


def write_ddf(path: Path, field: Field) -> None:
    arrays = {"matrix": field.matrix, "outline": field.outline}
    nearest = field.material and field.material.simplified()
    material = nearest and {key: getattr(nearest, key) for key in _MATERIAL_KEYS}
    facts: dict[str, Any] = {"history": field.history, "material": material}
    if field.finishes:
        facts["finishes"] = [[plain_values(each), learned] for each, learned in field.finishes]
    if isinstance(field, CellField):
        facts |= {"preset": "fast", "detail": field.detail}
        names = ("size", "loose", "margins", "signed", "features", "normals", "colors", "looks")
        arrays |= {name: array for name in names if (array := getattr(field, name)) is not None}
        arrays["known"] = np.packbits(field.known)
        arrays["cells"] = np.ravel_multi_index(tuple(field.cells.T), tuple(field.size)).astype(np.int32)
    elif isinstance(field, NeuralField):
        facts |= {"preset": "neural"}
        arrays |= {
            name: array
            for name in ("size", "levels", "slabs", "features", "looks")
            if (array := getattr(field, name)) is not None
        }
        arrays["cells"] = np.ravel_multi_index(tuple(field.cells.T), tuple(field.size)).astype(np.int32)
    else:
        assert isinstance(field, TorchField)
        facts |= {"preset": "paper", "delta": field.delta, "clearance": field.clearance}
        arrays["box"] = field.box
    arrays |= {f"layer{index}": layer for index, layer in enumerate(field.layers)}
    _CONTAINER.write(path, facts, arrays, VERSION if field.finishes else 1)


def read_ddf(path: Path) -> Field:
    return _CONTAINER.read(path, _field)


def _field(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> Field:
    """Kernels trust every index, so all that they will use is checked here."""
    take = functools.partial(checked, arrays)
    matrix = take("matrix", np.float64, 4, 4)
    insist(matrix[0, 0] > 0 and np.array_equal(matrix[:, :3], matrix[0, 0] * np.eye(4, 3)), "matrix")
    layers = [take(f"layer{k}", np.float32, -1, -1) for k in range(sum(name.startswith("layer") for name in arrays))]
    common: dict[str, Any] = {"matrix": matrix, "outline": take("outline", np.float64, -1, 3), "layers": layers}
    common |= {"material": facts["material"] and _material(facts["material"]), "history": _history(facts["history"])}
    if facts["preset"] == "paper":
        widths, box = [6, *(len(layer) for layer in layers)], take("box", np.float64, 2, 3)
        insist([layer.shape[1] - 1 for layer in layers] == widths[:-1] and widths[-1] == 1, "layers")
        insist((box[0] < box[1]).all() and facts["delta"] > 0 and 0 < facts["clearance"] < 1, "box or lengths")
        return TorchField(**common, box=box, delta=float(facts["delta"]), clearance=facts["clearance"], signed=True)

    common["finishes"] = [(_finish(values), int(learned) & 15) for values, learned in facts.get("finishes", [])]
    insist(len(common["finishes"]) <= MOST_FINISHES, "finishes")
    if facts["preset"] == "neural":
        return _neural_field(arrays, common)

    size, numbers, detail = take("size", np.int32, 3), take("cells", np.int32, -1), facts["detail"]
    insist(facts["preset"] == "fast" and [layer.shape for layer in layers] == CELL_LAYERS, "preset or layers")
    insist(size.min() >= 3 and size.max() <= MAX_SIDE and detail in range(1, MAX_DETAIL + 1), "size or detail")
    cells = np.column_stack(np.unravel_index(numbers, tuple(size))).astype(np.int32)
    insist((np.diff(numbers) > 0).all() and cells.min() >= 1 and (cells < size - 1).all(), "cells")
    loose = take("loose", np.bool_, len(cells))
    corners, points = (lattice_numbers(cells, loose, size, parts)[1] for parts in (1, int(detail)))
    known = np.unpackbits(take("known", np.uint8, (points + 7) // 8), count=points).astype(bool)
    looks = take("looks", np.uint32, known.sum()) if common["finishes"] else None
    insist(looks is None or (looks & 31 < len(common["finishes"])).all(), "looks")
    return CellField(
        **common,
        size=size,
        cells=cells,
        loose=loose,
        margins=take("margins", np.uint8, len(cells)),
        signed=take("signed", np.int16, corners),
        features=take("features", np.int8, corners, FEATURES),
        detail=int(detail),
        known=known,
        normals=take("normals", np.int32, known.sum()),
        colors=take("colors", np.uint8, known.sum(), 3) if "colors" in arrays else None,
        looks=looks,
    )


def _neural_field(arrays: dict[str, np.ndarray], common: dict[str, Any]) -> NeuralField:
    take = functools.partial(checked, arrays)
    insist(len(finishes := common["finishes"]) > 0, "finishes")
    shapes = [(after, before + 1) for widths in neural_widths(len(finishes)) for before, after in pairwise(widths)]
    insist([layer.shape for layer in common["layers"]] == shapes, "layers")
    size, numbers = take("size", np.int32, 3), take("cells", np.int32, -1)
    insist(size.min() >= 1 and size.max() <= NEURAL_SIDE, "size")
    cells = np.column_stack(np.unravel_index(numbers, tuple(size))).astype(np.int32)
    levels = take("levels", np.uint8, len(cells))
    insist((np.diff(numbers) > 0).all() and levels.max() <= 3 and not (cells % (1 << levels)[:, None]).any(), "cells")
    bricks = np.ravel_multi_index(tuple(cells.T >> 3), tuple(size))
    insist(len(np.unique(bricks)) == len(np.unique(4 * bricks + levels)), "levels")
    slabs = take("slabs", np.int8, len(cells), 5)
    field = NeuralField(**common, size=size, cells=cells, levels=levels, slabs=slabs, features=arrays["features"])
    insist((corners := corner_numbers(field)[1]) <= MOST_CORNERS, "cells")
    field.features = take("features", np.uint8, corners, 8)
    field.looks = take("looks", np.uint8, corners, 8) if "looks" in arrays else None
    return field


def _finish(values: dict[str, Any]) -> Material:
    """Each value must be of the form that its field has, and within its range."""
    usual: dict[str, Any] = vars(Material()) | {
        "eta": (0, 0, 0),
        "k": (0, 0, 0),
        "roughness_v": 0.0,
        "outside_ior": 0.0,
    }
    for name, value in values.items():
        if name in ("kind", "distribution"):
            insist(value in (FINISH_KINDS if name == "kind" else ("ggx", "beckmann")), "material")
        else:
            numbers = np.array(value, float)
            insist(usual[name] is not None and numbers.shape == np.shape(usual[name]), "material")
            low = -1e9 if name.endswith(("rotation", "scale")) else 1e-3 if name.endswith("ior") else 0
            high = 1 if "roughness" in name or name in _SHARES else 1e30
            insist(((low <= numbers) & (numbers <= high)).all(), "material")
    return Material(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})  # type: ignore[arg-type]


def _history(history: dict[str, Any]) -> dict[str, Any]:
    settings = dict(history).get("settings", {})
    numbers = (history.get("steps", 0), history.get("seconds", 0), dict(settings).get("steps", 0))
    insist(isinstance(settings, dict) and all(isinstance(number, int | float) for number in numbers), "history")
    return history


def _material(values: dict[str, Any]) -> Material:
    colors = {key: tuple(map(float, values[key])) for key in ("color", "emission")}
    numbers = {key: float(values[key]) for key in ("roughness", "metallic", "ior", "alpha")}
    cutoff = None if values["alpha_cutoff"] is None else float(values["alpha_cutoff"])
    every = np.array([*colors["color"], *colors["emission"], *numbers.values()])
    is_known = values["kind"] in _MATERIAL_KINDS and set(map(len, colors.values())) == {3}
    insist(is_known and np.isfinite(every).all() and every.min() >= 0, "material")
    both_sides = bool(values["emits_both_sides"])
    return Material(values["kind"], **colors, **numbers, alpha_cutoff=cutoff, emits_both_sides=both_sides)  # type: ignore[arg-type]
