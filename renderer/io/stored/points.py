"""Reads and writes `.points` files: safetensors, laid out as docs/reconstruction.md describes."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.cloud import PER_POINT, Cloud, Space
from renderer.io.stored.container import Arrays, Container, checked, insist

SUFFIX = ".points"
FEATURES = 7
_CONTAINER = Container("fieldtrace-points", 1, "reconstruction")
_NETWORK = "network."


@dataclass
class StoredPoints:
    cloud: Cloud
    """With every array for its points, in `space`."""
    space: Space
    features: np.ndarray
    """(N, FEATURES) for the colour network."""
    networks: Arrays
    history: dict[str, Any]
    """How it was trained, and on what."""


def write_points(path: Path, stored: StoredPoints) -> None:
    arrays = {name: getattr(stored.cloud, name) for name in (*PER_POINT, "up", "forward")}
    arrays |= {"features": stored.features} | {_NETWORK + name: array for name, array in stored.networks.items()}
    facts = {"center": stored.space.center.tolist(), "size": stored.space.size, "history": stored.history}
    _CONTAINER.write(path, facts, {name: np.asarray(array, np.float32) for name, array in arrays.items()})


def read_points(path: Path) -> StoredPoints:
    return _CONTAINER.read(path, _stored)


def read_cloud(path: Path) -> Cloud:
    stored = read_points(path)
    return stored.space.cloud_outside(stored.cloud)


def _stored(facts: dict[str, Any], arrays: Arrays) -> StoredPoints:
    take, count = functools.partial(checked, arrays), len(checked(arrays, "positions", np.float32, -1, 3))
    shapes = {name: (count, 3) if name in ("positions", "normals", "colors") else (count,) for name in PER_POINT}
    cloud = Cloud(**{name: take(name, np.float32, *shape) for name, shape in shapes.items()})  # type: ignore[arg-type]
    cloud = replace(cloud, up=take("up", np.float32, 3), forward=take("forward", np.float32, 3))
    insist(arrays["areas"].min() > 0 and arrays["widths"].min() > 0, "areas or widths")
    insist(np.cross(arrays["up"], arrays["forward"]).any(), "up or forward")
    space = Space(np.array(facts["center"], float).reshape(3), float(facts["size"]))
    insist(np.isfinite(space.center).all() and 0 < space.size < np.inf, "center or size")
    networks = {name.removeprefix(_NETWORK): array for name, array in arrays.items() if name.startswith(_NETWORK)}
    return StoredPoints(cloud, space, take("features", np.float32, count, FEATURES), networks, dict(facts["history"]))
