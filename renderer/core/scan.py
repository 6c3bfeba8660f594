"""A cloud or a mesh with every value that its file has for each point, so that it can be written again without loss."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.cloud import Cloud
from renderer.core.color import linear_to_srgb, srgb_to_linear
from renderer.core.model import Material, Mesh
from renderer.core.texels import texels_at

RGB, NORMAL, UV = ("red", "green", "blue"), ("nx", "ny", "nz"), ("s", "t")


@dataclass(eq=False)
class Scan:
    positions: np.ndarray
    """(N, 3) float32 or float64."""
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    """(N,) each, in the file's own types. Colours are sRGB."""
    faces: np.ndarray | None = None
    material: Material | None = None
    las: dict[str, Any] | None = None
    """Of a LAS file: its point `format`, `scales`, `offsets`, `encoding`, and the `records` of its projection."""
    white: float | None = None
    """The colour value of full intensity, where the values themselves are too few to tell."""

    def __len__(self) -> int:
        return len(self.positions)

    def table(self, names: Sequence[str]) -> np.ndarray | None:
        has_all = all(name in self.columns for name in names)
        return np.column_stack([self.columns[name] for name in names]) if has_all else None

    def with_table(self, names: Sequence[str], values: np.ndarray) -> "Scan":
        return replace(self, columns=self.columns | dict(zip(names, np.ascontiguousarray(values.T), strict=True)))

    def points(self, chosen: np.ndarray | slice) -> "Scan":
        """Without faces."""
        chosen = np.flatnonzero(chosen) if isinstance(chosen, np.ndarray) and chosen.dtype == bool else chosen
        positions = self.positions[chosen] if isinstance(chosen, slice) else self.positions.take(chosen, axis=0)
        columns = {name: column[chosen] for name, column in self.columns.items()}
        return replace(self, positions=positions, columns=columns, faces=None)

    def with_faces(self, faces: np.ndarray) -> "Scan":
        """And only the vertices that they use, in their order."""
        is_used = np.zeros(len(self), bool)
        is_used[faces] = True
        return replace(self.points(is_used), faces=(np.cumsum(is_used, dtype=np.int32) - 1)[faces])

    def moved(self, matrix: np.ndarray) -> "Scan":
        if np.array_equal(matrix, np.eye(4)):
            return self
        found = replace(self, positions=self.positions @ matrix[:3, :3].T + matrix[:3, 3])
        if self.faces is not None and np.linalg.det(matrix) < 0:
            found.faces = self.faces[:, ::-1]
        if (normals := self.table(NORMAL)) is None:
            return found
        turned = unit(normals @ np.linalg.inv(matrix[:3, :3])) * np.linalg.norm(normals, axis=1, keepdims=True)
        return found.with_table(NORMAL, turned.astype(normals.dtype if normals.dtype.kind == "f" else np.float32))

    @property
    def full_intensity(self) -> float:
        """Many writers store 8 bits where their format asks for 16."""
        if self.white or not all(name in self.columns for name in RGB):
            return self.white or 255
        most = max(float(np.nanmax(self.columns[name], initial=0)) for name in RGB)
        return 65535 if most > 255 else 1 if most < 2 and self.columns["red"].dtype.kind == "f" else 255

    def colors(self) -> np.ndarray | None:
        """(N, 3) float32 linear RGB: the points' own, times those of the material at each."""
        found, material = self.table(RGB), self.material
        if found is not None:
            found = srgb_to_linear(np.nan_to_num(found / np.float32(self.full_intensity)).clip(0, 1))
        if material:
            found = np.ones((len(self), 3)) * material.color * (1 if found is None else found)
            if material.color_texture and (uvs := self.table(UV)) is not None:
                found *= texels_at(material.color_texture, uvs)
        return None if found is None else found.astype(np.float32, copy=False)

    def baked(self) -> "Scan":
        """With its material's colour in its points."""
        if self.material is None or (colors := self.colors()) is None:
            return self
        columns = {name: column for name, column in self.columns.items() if name not in UV}
        return replace(self, material=None, white=None, columns=columns).with_table(RGB, encoded(colors))

    def cloud(self, name: str) -> Cloud:
        up, normals = np.array([0.0, 0.0, 1.0]) if self.las else None, self.table(NORMAL)
        has_colors = (colors := self.colors()) is not None and colors.any()
        return Cloud(
            self.positions,
            None if normals is None else normals.astype(np.float32),
            colors if has_colors else None,
            up=up,
            name=name,
        )


def encoded(colors: np.ndarray) -> np.ndarray:
    return np.rint(255 * linear_to_srgb(colors).clip(0, 1)).astype(np.uint8)


def scan_of(mesh: Mesh) -> Scan:
    scan = Scan(mesh.positions, faces=mesh.faces, material=mesh.material)
    for names, values in ((NORMAL, mesh.normals), (UV, mesh.uvs)):
        scan = scan if values is None else scan.with_table(names, values)
    if mesh.colors is not None:
        scan = scan.with_table(RGB, encoded(mesh.colors[:, :3]))
        if mesh.colors[:, 3].min() < 1:
            scan.columns["alpha"] = np.rint(255 * mesh.colors[:, 3]).astype(np.uint8)
    return scan


def common_form(scans: Sequence[Scan]) -> Scan:
    """An empty scan that has room for the values of all of them."""
    names = dict.fromkeys(name for scan in scans for name in scan.columns)
    kinds = {name: np.result_type(*(scan.columns[name] for scan in scans if name in scan.columns)) for name in names}
    whites = {scan.full_intensity for scan in scans if "red" in scan.columns}
    kinds |= dict.fromkeys(RGB, np.dtype(np.uint16)) if len(whites) > 1 else {}
    las = _common_las([scan.las for scan in scans])
    positions = np.empty((0, 3), np.result_type(*(scan.positions for scan in scans)))
    columns = {name: np.empty(0, kind) for name, kind in kinds.items()}
    return Scan(positions, columns, las=las, white=65535 if len(whites) > 1 else max(whites, default=None))


def _common_las(facts: list[dict[str, Any] | None]) -> dict[str, Any] | None:
    """With the first projection, a format only if all have the same, and steps that all their coordinates lie on."""
    if not all(facts) or not (known := [each for each in facts if each]):
        return None
    found = dict(max(known, key=lambda each: bool(each["records"])))
    if len({each.get("format") for each in known}) > 1:
        found.pop("format", None)
    scales, shifts = np.min([each["scales"] for each in known], axis=0), np.array([each["offsets"] for each in known])
    for _ in range(3):
        steps = (shifts - found["offsets"]) / scales
        scales = np.where((abs(steps - np.rint(steps)) > 1e-3).any(axis=0), scales / 10, scales)
    return found | {"scales": scales.tolist()}


def in_form(scan: Scan, form: Scan) -> Scan:
    """What it lacks is zero, or for a colour light grey and opaque."""
    columns, factor = {}, form.full_intensity / scan.full_intensity
    for name, wanted in form.columns.items():
        column = scan.columns.get(name)
        if column is None:
            column = np.full(len(scan), 255 if name == "alpha" else 0.8 * form.full_intensity * (name in RGB))
        elif name in RGB and factor != 1:
            column = np.rint(column * factor)
        columns[name] = column.astype(wanted.dtype, copy=False)
    positions = scan.positions.astype(form.positions.dtype, copy=False)
    return replace(scan, positions=positions, columns=columns, las=form.las, white=form.white)


def joined(scans: Sequence[Scan]) -> Scan:
    """Materials become colours."""
    if len(scans) == 1:
        return scans[0]
    scans = [scan.baked() for scan in scans]
    form = common_form(scans)
    scans = [in_form(scan, form) for scan in scans]
    form.positions = np.concatenate([scan.positions for scan in scans])
    form.columns = {name: np.concatenate([scan.columns[name] for scan in scans]) for name in form.columns}
    firsts = np.cumsum([0, *map(len, scans)], dtype=np.int32)
    if faces := [scan.faces + first for scan, first in zip(scans, firsts, strict=False) if scan.faces is not None]:
        form.faces = np.concatenate(faces)
    return form


def joined_chunks(parts: list[Scan]) -> Scan:
    white = max(part.full_intensity for part in parts)
    return joined([replace(part, white=white) for part in parts])


def records_of(scan: Scan) -> np.ndarray:
    """One packed row for each point."""
    columns = dict(zip("xyz", scan.positions.T, strict=True)) | scan.columns
    records = np.empty(len(scan), [(name, column.dtype.newbyteorder("<")) for name, column in columns.items()])
    for name, column in columns.items():
        records[name] = column
    return records


def from_records(records: np.ndarray, **facts: Any) -> Scan:
    columns = {name: records[name].astype(records.dtype[name].newbyteorder("=")) for name in records.dtype.names or ()}
    positions = np.column_stack([columns.pop(axis) for axis in "xyz"])
    return Scan(
        positions if positions.dtype == np.float32 else positions.astype(np.float64, copy=False), columns, **facts
    )
