"""Reads a stage's attributes at one time, and keeps what all its readers share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pxr import Usd

from renderer.core.problems import FormatError, quote
from renderer.io.scenes.usd.contents import Picture, Remarks
from renderer.io.scenes.usd.images import is_image
from renderer.io.scenes.usd.stage.opening import asset_bytes, file_name, resolved

HEAD_BYTES = 2**16


class PrimError(Exception):
    """What is wrong with one prim. The others are still shown."""


@dataclass
class Reading:
    time: Any
    remarks: Remarks
    is_model: bool
    """A model has only meshes, and keeps its texture coordinates for the materials of any scene."""
    packed: dict[str, bytes] = field(default_factory=dict)
    _usable: dict[str, bool] = field(default_factory=dict)

    def get(self, prim: Any, name: str, default: Any = None) -> Any:
        attribute = prim.GetAttribute(name)
        value = attribute.Get(self.time) if attribute else None
        return default if value is None else value

    def number(self, prim: Any, name: str, default: float = 0.0) -> float:
        return float(finite(self.get(prim, name, default), name))

    def array(self, prim: Any, name: str, dtype: type = np.float64) -> np.ndarray:
        """Empty if there is none."""
        return np.array(self.get(prim, name, ()), dtype, ndmin=1)

    def points(self, prim: Any) -> np.ndarray:
        points = self.get(prim, "points", ())
        is_double = len(points) and np.asarray(points).dtype == np.float64
        points = finite(points, "points", np.float64 if is_double else np.float32)
        if points.size and points.shape[1:] != (3,):
            raise PrimError("its points do not have three coordinates")
        return points.reshape(-1, 3)

    def picture(self, attribute: Any, tile: int = 1001) -> Picture | None:
        """The image that an attribute names, if it is there and of a known kind."""
        asset = attribute.Get(self.time) if attribute else None
        written = getattr(asset, "evaluatedPath", "") or getattr(asset, "path", asset)
        if not written:
            return None
        layers = [spec.layer for spec in attribute.GetPropertyStack(self.time)]
        name = str(written).replace("<UDIM>", str(tile))
        found = next(filter(None, (resolved(layer, name) for layer in layers)), None)
        if not found:
            self.remarks.left_out.add(f"the texture {file_name(name)} (not found)")
            return None
        if found not in self._usable:
            self._usable[found] = self._is_usable(found)
        return Picture(found) if self._usable[found] else None

    def _is_usable(self, name: str) -> bool:
        try:
            data = asset_bytes(name, None if name.endswith("]") else HEAD_BYTES)
        except FormatError:
            data = b""
        if not is_image(data[:HEAD_BYTES]):
            self.remarks.left_out.add(f"the texture {file_name(name)} (not an image of a known format)")
            return False
        if name.endswith("]"):
            self.packed[name] = data
        return True


def finite(value: Any, name: str, dtype: type = np.float64) -> np.ndarray:
    numbers: np.ndarray = np.array(value, dtype)
    if not np.isfinite(numbers).all():
        raise PrimError(f"NaN or infinity in {quote(name)}")
    return numbers


def matrix_of(matrix: Any) -> np.ndarray:
    """The library's matrices act on rows."""
    return np.swapaxes(np.array(matrix, np.float64), -1, -2)


def children_of(prim: Any) -> list[Any]:
    """Also within an instance, and below an `over` or a class, where the prototypes of an instancer often lie."""
    return prim.GetFilteredChildren(Usd.TraverseInstanceProxies(Usd.PrimIsActive & Usd.PrimHasDefiningSpecifier))
