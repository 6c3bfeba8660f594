"""A shape's primvars, its own and those that it inherits, as values for the corners of its polygons."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pxr import Sdf, UsdGeom

from renderer.core.problems import quote
from renderer.io.scenes.usd.polygon_cage import Channel
from renderer.io.scenes.usd.stage.attributes import Reading

USUAL_UVS = ("st", "st0", "st_0", "UVMap", "uv", "map1")
Spread = dict[str, tuple[int, Callable[[], np.ndarray]]]
"""For each interpolation: how many values it takes, and which of them each corner has."""


class Primvars:
    def __init__(self, prim: Any, reading: Reading, spread: Spread, given: dict[str, np.ndarray]) -> None:
        """`given` has the values of a PointInstancer for this instance."""
        self._prim, self._reading, self._spread = prim, reading, spread
        self._api = UsdGeom.PrimvarsAPI(prim)
        self._known: dict[str, tuple[np.ndarray, str] | None] = {}
        self._given = given

    def values(self, name: str) -> np.ndarray | None:
        """(N, K), if it is there and has the right length."""
        if name not in self._known:
            self._known[name] = self._read(name)
        return found[0] if (found := self._known[name]) else None

    def varies(self, name: str) -> bool:
        return self.values(name) is not None and self._known[name][1] != "constant"  # type: ignore[index]

    def channel(self, name: str) -> Channel:
        values, interpolation = self._known[name]  # type: ignore[misc]
        return Channel(values, self._spread[interpolation][1](), interpolation)

    def uv_name(self, wanted: str) -> str | None:
        """That of the texture coordinates to use. Exporters often disagree with their own materials about it."""

        def is_usable(name: str) -> bool:
            return (values := self.values(name)) is not None and values.shape[1] >= 2

        if wanted and is_usable(wanted):
            return wanted
        kinds = (Sdf.ValueTypeNames.TexCoord2fArray, Sdf.ValueTypeNames.Float2Array)
        others = [each.GetPrimvarName() for each in self._api.GetAuthoredPrimvars() if each.GetTypeName() in kinds]
        found = next(filter(is_usable, (*USUAL_UVS, *others)), None)
        if found and wanted not in ("", "st"):
            self._reading.remarks.approximated.add(f"the missing primvar {quote(wanted)} by {quote(found)}")
        return found

    def _read(self, name: str) -> tuple[np.ndarray, str] | None:
        if not Sdf.Path.IsValidNamespacedIdentifier(name):
            return None
        if name in self._given and not self._api.GetPrimvar(name).HasAuthoredValue():
            return self._given[name][None], "constant"
        primvar = self._api.FindPrimvarWithInheritance(name)
        if primvar and primvar.HasAuthoredValue():
            value, interpolation = primvar.Get(self._reading.time), primvar.GetInterpolation()
            indices = primvar.GetIndices(self._reading.time) if primvar.IsIndexed() else None
            is_array = primvar.GetTypeName().isArray
        elif name in ("normals", "widths") and (attribute := self._prim.GetAttribute(name)):
            value, interpolation = attribute.Get(self._reading.time), attribute.GetMetadata("interpolation") or "vertex"
            indices, is_array = None, True
        else:
            return None
        if value is None or (is_array and not len(value)):
            return None
        values = np.nan_to_num(np.array(value, np.float32), nan=0, posinf=0, neginf=0)
        values = values.reshape(len(values) if is_array else 1, -1)
        if indices is not None and len(indices := np.array(indices)):
            if not 0 <= indices.min() <= indices.max() < len(values):
                self._reading.remarks.left_out.add(f"the primvar {quote(name)} where its indices are out of range")
                return None
            values = values[indices]
        return self._checked(name, values, interpolation)

    def _checked(self, name: str, values: np.ndarray, interpolation: str) -> tuple[np.ndarray, str] | None:
        counts = {kind: count for kind, (count, _) in self._spread.items()}
        if counts.get(interpolation) != len(values):
            # A wrong interpolation is a common slip, and the length tells the right one.
            if fitting := [kind for kind, count in counts.items() if count == len(values)]:
                return values, fitting[0]
            if not len(values) > counts.get(interpolation, len(values)):
                self._reading.remarks.left_out.add(f"the primvar {quote(name)} where it has too few values")
                return None
        return values[: counts[interpolation]], interpolation
