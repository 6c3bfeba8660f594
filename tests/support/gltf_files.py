"""Writes small glTF files from arrays."""

import base64
import json
import struct

import numpy as np

TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
SQUARE = [[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, -1, 0], [1, 1, 0], [-1, 1, 0]]
COMPONENTS = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "uint32": 5125, "float32": 5126}
TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


class Gltf(dict):
    """Its nodes without a parent are the scene."""

    def __init__(self, **entries):
        super().__init__(asset={"version": "2.0"}, **entries)

    def add(self, kind, **entry):
        self.setdefault(kind, []).append(entry)
        return len(self[kind]) - 1

    def buffer(self, data):
        return self.add("buffers", uri="data:;base64," + base64.b64encode(data).decode(), byteLength=len(data))

    def accessor(self, values, **keys):
        """A list becomes float32, and an array keeps its type."""
        values = values if isinstance(values, np.ndarray) else np.array(values, np.float32)
        values = values.reshape(len(values), -1)
        view = self.add("bufferViews", buffer=self.buffer(values.tobytes()), byteLength=values.nbytes)
        kind = {"componentType": COMPONENTS[values.dtype.name], "type": TYPES[values.shape[1]]}
        return self.add("accessors", bufferView=view, count=len(values), **kind, **keys)

    def accessors(self, **arrays):
        return {name: self.accessor(values) for name, values in arrays.items()}

    def mesh(self, positions=TRIANGLE, material=None, primitive=None, **attributes):
        found = {"attributes": self.accessors(POSITION=positions, **attributes), **(primitive or {})}
        found |= {} if material is None else {"material": self.add("materials", **material)}
        return self.add("meshes", primitives=[found])

    def lamp(self, node=None, **light):
        lights = self.setdefault("extensions", {}).setdefault("KHR_lights_punctual", {"lights": []})["lights"]
        lights.append(light)
        return self.add("nodes", extensions={"KHR_lights_punctual": {"light": len(lights) - 1}}, **(node or {}))

    def clip(self, target, times, values, interpolation="LINEAR", **keys):
        """`target` is a node and a path, or a JSON pointer."""
        if isinstance(target, str):
            target = {"path": "pointer", "extensions": {"KHR_animation_pointer": {"pointer": target}}}
        else:
            target = {"node": target[0], "path": target[1]}
        sampler = {"input": self.accessor(times), "output": self.accessor(values), "interpolation": interpolation}
        return self.add("animations", samplers=[sampler], channels=[{"sampler": 0, "target": target}], **keys)

    def write(self, path):
        path.write_text(json.dumps(self))
        return path


def about_z(degrees):
    return [0, 0, np.sin(np.radians(degrees) / 2), np.cos(np.radians(degrees) / 2)]


def ktx2(width, height, level, vulkan_format=0, scheme=0, size=None, channel=3, **values):
    """With format 0, the level is UASTC blocks, and `channel` is the descriptor's name for what they hold."""
    descriptor = struct.pack("<IIHH4B4B8B", 44, 0, 2, 40, 166, 1, 2, 0, 3, 3, 0, 0, 16, *[0] * 7)
    descriptor += struct.pack("<HBB4BII", 0, 127, channel, 0, 0, 0, 0, 0, 2**32 - 1)
    entries = [f"{key}\0{value}\0".encode() for key, value in values.items()]
    pairs = b"".join(struct.pack("<I", len(entry)) + entry + bytes(-len(entry) % 4) for entry in entries)
    start = (148 + len(pairs) + 15) // 16 * 16
    header = struct.pack("<12s9I", b"\xabKTX 20\xbb\r\n\x1a\n", vulkan_format, 1, width, height, 0, 0, 1, 1, scheme)
    index = struct.pack("<4I5Q", 104, 44, 148 * bool(pairs), len(pairs), 0, 0, start, len(level), size or len(level))
    return (header + index + descriptor + pairs).ljust(start, b"\0") + level


def solid_block(rgba):
    """UASTC's mode 8: its five-bit code, and one colour for 4 x 4 texels."""
    return (0b10111 | int.from_bytes(bytes(rgba), "little") << 5).to_bytes(16, "little")
