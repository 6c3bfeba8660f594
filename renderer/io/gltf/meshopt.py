"""glTF buffer views that are compressed with meshoptimizer, through the package meshopt."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from renderer.core.errors import require
from renderer.core.limits import check_memory
from renderer.core.problems import FormatError, in_library

MESHOPT = ("KHR_meshopt_compression", "EXT_meshopt_compression")
MAX_EXPANSION = 2048
"""Twice what the codec reaches on constant data."""


def compression_of(view: dict[str, Any], has_fallback: bool, path: Path) -> dict[str, Any] | None:
    """Where the view's compressed bytes are and how to decode them. None if it is to be read as it stands."""
    source = next((view["extensions"][name] for name in MESHOPT if name in view.get("extensions", {})), None)
    if source is None or (has_fallback and find_spec("meshopt") is None):
        return None
    require("meshopt", f"{path}: its compression, from Python 3.11 on,", "gltf")
    return source


def decode(source: dict[str, Any], data: memoryview) -> memoryview:
    import meshopt

    count, stride = source["count"], source["byteStride"]
    if not (isinstance(count, int) and isinstance(stride, int) and 0 < count * stride <= MAX_EXPANSION * len(data)):
        raise FormatError("is cut off or damaged: a compressed buffer view declares a size that it cannot have")
    check_memory(2 * count * stride, "a compressed buffer view")
    with in_library():
        rows = meshopt.decode_gltf_buffer(data, count, stride, source["mode"], source.get("filter"))
    return memoryview(rows).cast("B")
