"""The step that all readers share: from a file's polygons and attributes to checked triangle meshes."""

from collections.abc import Sequence

import numpy as np

from renderer.core.model import Material, Mesh, Model, Texture
from renderer.core.problems import FormatError, no_faces
from renderer.io.meshes.polygons import triangulate
from renderer.io.rows import Rows

LARGEST_COORDINATE = float(np.finfo(np.float32).max)


class Surface:
    """Polygons over shared vertices, to which a reader adds "normals", "uvs" and "colors".

    What the meshes cannot show is added to `left_out`, for the reader to report.
    """

    def __init__(self, positions: np.ndarray, polygons: Rows, left_out: set[str]) -> None:
        if not (polygons.sizes >= 3).any():
            raise no_faces(len(positions))
        check_indices(polygons.values, len(positions), "vertices")
        if not -LARGEST_COORDINATE <= positions.min() <= positions.max() <= LARGEST_COORDINATE:
            vertex = np.argmin((np.abs(positions) <= LARGEST_COORDINATE).all(axis=1))
            raise FormatError(f"vertex {vertex + 1:,} of {len(positions):,} has a NaN or infinite coordinate")
        if (polygons.sizes < 3).any():
            left_out.add("faces with fewer than three corners")
        self._attributes = {"positions": positions}
        self._polygons = Rows(np.require(polygons.values, np.int32, ["C", "W", "A"]), polygons.sizes)
        self._left_out = left_out

    def has(self, name: str) -> bool:
        return name in self._attributes

    def set_by_vertex(self, name: str, values: np.ndarray) -> None:
        """Give each vertex a value. This comes before any `set_by_corner`, which may add vertices."""
        if len(values) != len(self._attributes["positions"]):
            raise FormatError(f"has {len(values):,} {name} for {len(self._attributes['positions']):,} vertices")
        values = np.ascontiguousarray(values, np.float32)
        if not np.isfinite(values).all():
            self._left_out.add(f"{name} that are NaN or infinite")
            values = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, np.float32(0))
        self._attributes[name] = values

    def set_by_corner(self, name: str, table: np.ndarray, rows: np.ndarray) -> None:
        """Give each corner its row of `table`. A vertex whose corners disagree is copied, to the end of the list."""
        corners, vertex_count = self._polygons.values, len(self._attributes["positions"])
        row_of_vertex = np.zeros(vertex_count, np.int64)
        places = corners.astype(np.intp)
        row_of_vertex[places] = rows
        moved = np.flatnonzero(row_of_vertex.take(places) != rows)
        if len(moved):
            pairs, copies = np.unique(corners[moved].astype(np.int64) * len(table) + rows[moved], return_inverse=True)
            originals, copy_rows = np.divmod(pairs, len(table))
            corners[moved] = vertex_count + copies
            row_of_vertex = np.concatenate([row_of_vertex, copy_rows])
            self._attributes = {
                key: np.concatenate([old, old.take(originals, axis=0)]) for key, old in self._attributes.items()
            }
        self.set_by_vertex(name, table.take(row_of_vertex, axis=0))

    def set_face_colors(self, colors: np.ndarray) -> None:
        """Colour each polygon. Neighbours of one colour go on sharing their vertices."""
        self.set_by_corner("colors", colors, np.repeat(first_equal_rows(colors, np.float16), self._polygons.sizes))

    def mesh(self, material: Material | None) -> Mesh:
        """All polygons as one mesh, without the vertices that none of them uses."""
        return self._mesh(*_drop_unused(self._attributes, self._triangles()[0]), material)

    def model(
        self,
        materials: Sequence[Material | None] = (None,),
        choices: np.ndarray | None = None,
        are_textured: Sequence[bool] | None = None,
    ) -> Model:
        """One mesh for each material in use, where `choices` holds each polygon's index into `materials`.

        `are_textured` says which of them have a colour texture that was not read.
        """
        faces, owners = self._triangles()
        if choices is None or (choices == choices[0]).all():
            choice = 0 if choices is None else choices[0]
            meshes = {choice: self._mesh(self._attributes, faces, materials[choice])}
        else:
            choices = choices if owners is None else choices[owners]
            groups = np.split(np.argsort(choices, kind="stable"), np.cumsum(np.bincount(choices))[:-1])
            meshes = {
                choice: self._mesh(*_drop_unused(self._attributes, faces[group]), materials[choice])
                for choice, group in enumerate(groups)
                if len(group)
            }
        for choice, mesh in meshes.items():
            # Scans hold the same colours in the texture and on the vertices; their product would be too dark.
            if (mesh.material and mesh.material.color_texture) or (are_textured and are_textured[choice]):
                mesh.colors = None
        return Model([(mesh, np.eye(4)) for mesh in meshes.values()])

    def _triangles(self) -> tuple[np.ndarray, np.ndarray | None]:
        if (self._polygons.sizes == 3).all():
            return self._polygons.values.reshape(-1, 3), None
        faces, owners = triangulate(self._attributes["positions"], self._polygons)
        if not len(faces):
            raise FormatError("has no faces with an area")
        return faces, owners

    def _mesh(self, attributes: dict[str, np.ndarray], faces: np.ndarray, material: Material | None) -> Mesh:
        mesh = Mesh(faces=faces, material=material, **attributes)  # type: ignore[arg-type]
        if mesh.normals is not None and not mesh.normals.any():
            mesh.normals = None
        if material and mesh.uvs is None:
            textures = [slot for slot, value in vars(material).items() if isinstance(value, Texture)]
            if textures:
                self._left_out.add("textures on faces without texture coordinates")
                mesh.material = material.without(textures)
        return mesh


def triangle_rows(faces: np.ndarray) -> Rows:
    """Vertex indices, three to a triangle, as polygons."""
    return Rows(faces.reshape(-1), np.full(faces.size // 3, 3, np.uint8))


def check_indices(indices: np.ndarray, count: int, what: str) -> None:
    if indices.dtype.kind == "f" and (indices != np.floor(indices)).any():
        raise FormatError(f"an index into the {what} is not a whole number")
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise FormatError(f"an index is out of range: there are {count:,} {what}")


def first_equal_rows(table: np.ndarray, dtype: type[np.floating]) -> np.ndarray:
    """For each row, the index of the first row that equals it in `dtype`, in which a row takes eight bytes."""
    keys = np.ascontiguousarray(table, dtype).view(np.uint64).reshape(-1)
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return firsts[inverse]


def _drop_unused(attributes: dict[str, np.ndarray], faces: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    vertex_count = len(attributes["positions"])
    # Many small meshes may share one long vertex list, so a small one must not pay for the whole list.
    if faces.size < vertex_count // 8:
        kept, renumbered = np.unique(faces, return_inverse=True)
    else:
        used = np.zeros(vertex_count, bool)
        used[faces] = True
        if used.all():
            return attributes, faces
        kept, renumbered = np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[faces]
    return {name: values[kept] for name, values in attributes.items()}, renumbered.astype(np.int32).reshape(-1, 3)
