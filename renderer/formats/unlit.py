"""Writes a GLB whose vertex colours are shown as they are. trimesh would round them to 8 linear bits, which bands."""

import json
import struct
from pathlib import Path

import numpy as np

from renderer.formats.files import replacing

FLOAT, UNSIGNED_SHORT, UNSIGNED_INT = 5126, 5123, 5125
VERTICES, INDICES = 34962, 34963


def write_unlit(path: Path, origin: np.ndarray, positions: np.ndarray, faces: np.ndarray, colors: np.ndarray) -> None:
    """`positions` are relative to `origin`, and `colors` linear RGB up to 1. Only the fronts of faces are seen."""
    positions = positions.astype("<f4")
    words = np.rint(65535 * np.column_stack([colors.clip(0, 1), np.ones(len(colors))])).astype("<u2")
    blobs = [positions.tobytes(), words.tobytes(), faces.astype("<u4").tobytes()]
    bounds = {"min": positions.min(axis=0).tolist(), "max": positions.max(axis=0).tolist()}
    document = {
        "asset": {"version": "2.0", "generator": "Fieldtrace"},
        "extensionsUsed": ["KHR_materials_unlit"],
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0, "translation": origin.tolist()}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0, "COLOR_0": 1}, "indices": 2, "material": 0}]}],
        "materials": [{"pbrMetallicRoughness": {"metallicFactor": 0}, "extensions": {"KHR_materials_unlit": {}}}],
        "accessors": [
            {"bufferView": 0, "componentType": FLOAT, "count": len(positions), "type": "VEC3", **bounds},
            {"bufferView": 1, "componentType": UNSIGNED_SHORT, "count": len(words), "type": "VEC4", "normalized": True},
            {"bufferView": 2, "componentType": UNSIGNED_INT, "count": faces.size, "type": "SCALAR"},
        ],
        "bufferViews": [
            {"buffer": 0, "byteOffset": sum(map(len, blobs[:k])), "byteLength": len(blobs[k]), "target": target}
            for k, target in enumerate((VERTICES, VERTICES, INDICES))
        ],
        "buffers": [{"byteLength": sum(map(len, blobs))}],
    }
    text, binary = json.dumps(document).encode(), b"".join(blobs)
    text += b" " * (-len(text) % 4)
    header = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + len(binary), len(text), b"JSON")
    with replacing(path) as temporary:
        temporary.write_bytes(header + text + struct.pack("<I4s", len(binary), b"BIN\0") + binary)
