"""glTF primitives that are compressed with Draco, through DracoPy."""

import numpy as np

from renderer.core.limits import MAX_TRIANGLES, check_count, check_points, check_triangles
from renderer.core.problems import FormatError, quote
from renderer.io.gltf.document import WIDTHS, Document, Json, component_type, normalize

DRACO = "KHR_draco_mesh_compression"
CLOUD, MESH, EDGEBREAKER, HAS_METADATA = 0, 1, 1, 0x80


def decode(document: Document, primitive: Json) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The indices, and the attributes by their glTF names."""
    import DracoPy

    source = primitive["extensions"][DRACO]
    data = bytes(document.buffer_view(source["bufferView"]))
    _check_counts(data)
    try:
        mesh = DracoPy.decode(data)
        stored = {entry["unique_id"]: entry["data"] for entry in mesh.attributes}
        indices = np.asarray(getattr(mesh, "faces", []), np.int64).reshape(-1)
    except Exception as error:  # it has several types of its own
        raise FormatError(f"a Draco mesh is cut off or damaged: {quote(error)}") from None
    found = {}
    for name, number in source["attributes"].items():
        accessor, values = document.item("accessors", primitive["attributes"][name]), stored.get(number)
        if values is None or values.shape[1:] != (WIDTHS[accessor["type"]],):
            raise FormatError(f"a Draco mesh lacks its attribute {quote(name)}")
        if values.dtype.kind != "f" and accessor.get("normalized"):
            values = normalize(values.astype(component_type(accessor)))
        found[name] = values
    return indices, found


def _check_counts(data: bytes) -> None:
    """The library allocates what the stream's first two numbers claim."""
    if len(data) < 14 or data[:5] != b"DRACO" or data[7] not in (CLOUD, MESH):
        raise FormatError("a Draco mesh is cut off or damaged")
    if data[5:7] < b"\2\2" or data[10] & HAS_METADATA:
        return
    if data[7] == CLOUD:
        check_points(int.from_bytes(data[11:15], "little"))
        return
    numbers, shift = [0], 0
    for byte in data[11 + (data[8] == EDGEBREAKER) :][:10]:
        numbers[-1], shift = numbers[-1] | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers, shift = [*numbers, 0], 0
    faces, vertices = [*numbers, 0][:2][:: -1 if data[8] == EDGEBREAKER else 1]
    check_triangles(faces)
    check_count(vertices, "vertices", 3 * MAX_TRIANGLES, 40)
