"""glTF animations. Each channel sets one value of the file's JSON, be it a node's rotation or a lamp's colour."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.core.arrays import unit
from renderer.core.problems import FormatError, listing, quote
from renderer.io.gltf.document import Document, Json, Pointer, extension

TRANSFORM = ("translation", "rotation", "scale")
NEARLY_PARALLEL = 0.9999
"""The cosine from which two quaternions are interpolated along their chord."""


@dataclass(eq=False)
class Channel:
    pointer: Pointer
    interpolation: str
    times: np.ndarray
    values: np.ndarray
    """(keys, width), or for a cubic spline (keys, 3, width): the tangent before, the value, the tangent after."""

    def at(self, time: float) -> Any:
        """As JSON has it. Before the first key and after the last, their values hold."""
        value = self._interpolated(time).tolist()
        return value if len(value) > 1 or self.pointer[-1] == "weights" else value[0]

    def _interpolated(self, time: float) -> np.ndarray:
        is_cubic = self.interpolation == "CUBICSPLINE"
        points = self.values[:, 1] if is_cubic else self.values
        # In the keys' own precision, so that a step at 0.1 has been taken at the time 0.1.
        key = int(np.searchsorted(self.times, np.float32(time), side="right")) - 1
        if not 0 <= key < len(points) - 1 or self.interpolation == "STEP":
            return points[max(key, 0)].astype(np.float64)
        start, end = self.times[key : key + 2].tolist()
        t, (a, b) = max((time - start) / (end - start), 0), points[key : key + 2].astype(np.float64)
        if is_cubic:
            tangents = (1 - t) * self.values[key, 2] - t * self.values[key + 1, 0]
            return a + t * t * (3 - 2 * t) * (b - a) + (end - start) * t * (1 - t) * tangents
        return slerp(a, b, t) if self.pointer[::2] == ("nodes", "rotation") else a + t * (b - a)


def slerp(a: np.ndarray, b: np.ndarray, t: float) -> np.ndarray:
    """Between two quaternions, the short way round and at an even speed (Shoemake 1985)."""
    a, b = unit(a), unit(b) * (-1 if a @ b < 0 else 1)
    if (cosine := a @ b) > NEARLY_PARALLEL:
        return a + t * (b - a)
    angle = np.arccos(cosine)
    return (np.sin((1 - t) * angle) * a + np.sin(t * angle) * b) / np.sin(angle)


def channels_of(document: Document, wanted: int | str | None) -> list[Channel]:
    """Of the clip with this name or number.

    With None, of the first and of each later one that moves only other things: exporters write alternatives such as
    "walk" and "run" as separate clips, but some also write a clip for each object of one animation.
    """
    clips = document.json.get("animations", [])
    if wanted is not None:
        clips = [clips[choose("clip", clips, wanted)]]
    channels: list[Channel] = []
    taken: set[Pointer] = set()
    for clip in clips:
        own = [(pointer, each) for each in clip["channels"] if (pointer := _pointer_of(document, each["target"]))]
        moved = {pointer[:-1] if pointer[-1] in TRANSFORM else pointer for pointer, _ in own}
        if not moved & taken:
            taken |= moved
            channels += [_channel(document, pointer, _sampler_of(clip, each)) for pointer, each in own]
    return channels


def choose(noun: str, entries: Sequence[Json], wanted: int | str) -> int:
    """The number of an entry: by its name, by that in any letter case, or by its number."""
    names = [str(entry.get("name", "")) for entry in entries]
    numbers = [str(number) for number in range(len(names))]
    for keys, key in ((names, wanted), ([name.lower() for name in names], str(wanted).lower()), (numbers, str(wanted))):
        if key in keys and not (isinstance(wanted, int) and keys is not numbers and wanted < len(names)):
            return keys.index(key)
    shown = [f"{number} {quote(name)}" if name else str(number) for number, name in enumerate(names)]
    choices = ", ".join(shown) if len(shown) <= 40 else listing(shown)
    raise FormatError(f"has no {noun} {quote(wanted)}; {f'choose from {choices}' if names else 'it has none'}")


def _sampler_of(clip: Json, channel: Json) -> Json:
    if not 0 <= channel["sampler"] < len(clip["samplers"]):
        raise FormatError(f"an animation refers to its sampler {quote(channel['sampler'])}, which is out of range")
    return clip["samplers"][channel["sampler"]]


def _pointer_of(document: Document, target: Json) -> Pointer | None:
    if "node" in target and target["path"] in (*TRANSFORM, "weights"):
        document.item("nodes", target["node"])
        pointer: Pointer = ("nodes", target["node"], target["path"])
    elif text := extension(target, "KHR_animation_pointer").get("pointer"):
        steps = (step.replace("~1", "/").replace("~0", "~") for step in text.split("/")[1:])
        pointer = tuple(int(step) if step.isdecimal() else step for step in steps)
    else:
        document.left_out.add("animation channels without a known target")
        return None
    if not document.can_set(pointer) or pointer[0] not in ("nodes", "meshes", "materials", "cameras", "extensions"):
        document.left_out.add("animation channels without a known target")
    elif pointer[0] == "nodes" and pointer[-1] in TRANSFORM and "matrix" in document.item("nodes", int(pointer[1])):
        document.left_out.add("the animation of nodes that have a matrix")
    else:
        return pointer
    return None


def _channel(document: Document, pointer: Pointer, sampler: Json) -> Channel:
    interpolation = sampler.get("interpolation", "LINEAR")
    if interpolation not in ("STEP", "LINEAR", "CUBICSPLINE"):
        raise FormatError(f"an animation has the unknown interpolation {quote(interpolation)}")
    times = document.accessor(sampler["input"], 1)[:, 0].astype(np.float32)
    if not len(times) or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise FormatError("the times of an animation's keys should be finite and rise")
    values, rows = document.accessor(sampler["output"], 1, 2, 3, 4), (len(times), 3)[: 1 + ("CUBIC" in interpolation)]
    if not len(values) or len(values) % np.prod(rows) or (pointer[-1] != "weights" and len(values) > np.prod(rows)):
        raise FormatError(f"an animation has {len(values):,} values for {len(times):,} keys")
    return Channel(pointer, interpolation, times, values.reshape(*rows, -1))
