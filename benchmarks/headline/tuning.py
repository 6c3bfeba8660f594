"""Mitsuba's `llvm_ad_rgb` at its best: the settings that change its speed but not its picture, and a search of them."""

import math
import os
import tempfile
import xml.etree.ElementTree as ET
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import peers

SAMPLERS = ("multijitter", "ldsampler", "stratified", "orthogonal", "independent")
ROULETTE_DEPTHS = (2, 3, 5, 8, 12, 20)
SAMPLE_COUNTS = {
    "ldsampler": [4**power for power in range(1, 7)],
    "orthogonal": [n * n for n in range(2, 65) if all(n % factor for factor in range(2, n))],
}
"""What each sampler can stratify in one pass. The others take any square."""
SKY_ROWS, SKY_SUBSAMPLES = 512, 3
"""Of the map that a `sunsky` is baked to; and the lookups along each side of a texel."""
SEED_STEP = 1_000_003
"""Its samplers add the seed to the pixel's number, so near seeds would give neighbouring pixels the same strata."""


@dataclass(frozen=True)
class Tuning:
    sampler: str = "multijitter"
    rr_depth: int = 5
    mis_compensation: bool = False
    """For environment maps (Karlík et al. 2019)."""
    by_power: bool = False
    """Whether a lamp's `sampling_weight` is its power, and not the same for all."""

    def __str__(self) -> str:
        switches = ["compensated"] * self.mis_compensation + ["by power"] * self.by_power
        return ", ".join([self.sampler, str(self.rr_depth), *switches])


FOUND = {
    "veach-mis": Tuning("orthogonal", 5, by_power=True),
    "veach-ajar": Tuning("independent", 8),
    "staircase2": Tuning("multijitter", 8, by_power=True),
    "living-room": Tuning("multijitter", 3, mis_compensation=True),
    "classroom": Tuning("independent", 3, mis_compensation=True),
    "smoke in a room": Tuning("multijitter", 5),
    "coloured smoke": Tuning("multijitter", 3),
    "even fog": Tuning("multijitter", 5),
    "a medium in glass": Tuning("multijitter", 8),
    "smoke in the sun": Tuning("multijitter", 12),
}
"""The best for Mitsuba 3.9 on an AMD EPYC with AVX-512. A scene that is not listed is searched before its race."""


def ranked(cost: Callable[[Tuning], float], has_map: bool, has_lamps: bool) -> list[Tuning]:
    """Tries one setting at a time, keeping the best of the others so far. Gives all that it tried, the best first."""
    costs = {Tuning(): cost(Tuning())}

    def attempt(**change: Any) -> bool:
        tuning = replace(min(costs, key=costs.__getitem__), **change)
        if tuning not in costs:
            costs[tuning] = cost(tuning)
        return costs[tuning] == min(costs.values())

    if has_lamps:
        attempt(by_power=True)
    if has_map:
        attempt(mis_compensation=True)
    # The cost has one minimum over the depth, so each way from the default is followed only while it gains.
    start = ROULETTE_DEPTHS.index(Tuning().rr_depth)
    for depths in (ROULETTE_DEPTHS[start + 1 :], ROULETTE_DEPTHS[:start][::-1]):
        for depth in depths:
            if not attempt(rr_depth=depth):
                break
    for sampler in SAMPLERS:
        attempt(sampler=sampler)
    return sorted(costs, key=costs.__getitem__)


def passes_for(sampler: str, samples: float) -> tuple[int, int]:
    """The passes, and the samples in each, for about so many in all. The fewer the passes, the better the strata."""
    counts = SAMPLE_COUNTS.get(sampler, [side * side for side in range(2, 65)])
    fitting = [count for count in counts if count <= 1.25 * samples] or counts[:1]
    count = min(fitting, key=lambda count: abs(math.log(count / samples)))
    return max(round(samples / count), 1), count


def vectorised() -> Any:
    """Mitsuba needs LLVM 19, and does not find Debian's by itself."""
    if found := list(Path("/usr/lib").glob("*/libLLVM-19.so")):
        os.environ.setdefault("DRJIT_LIBLLVM_PATH", str(found[0]))
    import drjit as dr

    dr.set_thread_count(max(dr.thread_count(), 2))  # with one, it never returns from reading a large EXR
    return peers.mitsuba("llvm_ad_rgb")


def weigh_by_power(scene: Any) -> None:
    """Among the area lamps. Other lights keep their share of the samples."""
    mi = vectorised()
    lamps = [(shape, mi.traverse(shape.emitter())) for shape in scene.shapes() if shape.is_emitter()]
    powers = np.array([np.mean(shape.surface_area()) * np.mean(keys["radiance.value"]) for shape, keys in lamps])
    for (_, keys), power in zip(lamps, powers, strict=True):
        keys["sampling_weight"] = float(power / powers.mean())
        keys.update()
    scene.parameters_changed()


def described_scene(described: dict[str, Any], tuning: Tuning) -> Any:
    """From a plain dict of ours."""
    vectorised()
    scene = peers.mitsuba_scene(described, tuning.sampler, "llvm_ad_rgb", tuning.rr_depth, tuning.mis_compensation)
    if tuning.by_power:
        weigh_by_power(scene)
    return scene


def bake_sky(emitter: ET.Element, file: Path) -> None:
    """Turns a `sunsky` into a map of itself. The plugin can give the sun 2% of its samples for 75% of its light."""
    import drjit as dr

    mi, n = vectorised(), SKY_SUBSAMPLES
    sky = mi.load_string(f'<scene version="3.0.0">{ET.tostring(emitter, encoding="unicode")}</scene>').environment()
    steps = (np.arange(2 * SKY_ROWS * n) + 0.5) * np.pi / (SKY_ROWS * n)
    theta, phi = np.meshgrid(steps[: SKY_ROWS * n], steps, indexing="ij")
    directions = np.array([np.sin(theta) * np.sin(phi), np.cos(theta), -np.sin(theta) * np.cos(phi)], np.float32)
    hits = dr.zeros(mi.SurfaceInteraction3f)
    hits.wi = mi.Vector3f(-directions.reshape(3, -1))
    radiance = np.array(sky.eval(hits)).T.reshape(SKY_ROWS, n, 2 * SKY_ROWS, n, 3).mean(axis=(1, 3))
    mi.Bitmap(np.ascontiguousarray(radiance)).write(str(file))
    emitter.clear()
    emitter.set("type", "envmap")
    ET.SubElement(emitter, "string", name="filename", value=str(file))


def room_scene(file: Path, tuning: Tuning, size: tuple[int, int], pixel_filter: str) -> Any:
    """From XML, with its own depth. It gets `volpath` only if it has a medium, since `path` is the faster."""
    root = ET.parse(file).getroot()

    def put(parent: ET.Element, tag: str, name: str, value: object) -> None:
        for old in parent.findall(f"*[@name='{name}']"):
            parent.remove(old)
        ET.SubElement(parent, tag, name=name, value=str(value).lower())

    for integrator in root.findall("integrator"):
        integrator.set("type", "path" if root.find(".//medium") is None else "volpath")
        put(integrator, "integer", "rr_depth", tuning.rr_depth)
    for sampler in root.findall("sensor/sampler"):
        sampler.set("type", tuning.sampler)
        put(sampler, "integer", "sample_count", passes_for(tuning.sampler, 64)[1])
    for film in root.findall("sensor/film"):
        put(film, "integer", "width", size[0])
        put(film, "integer", "height", size[1])
        for old in film.findall("rfilter"):
            film.remove(old)
        ET.SubElement(film, "rfilter", type=pixel_filter)
    for name in root.findall(".//string[@name='filename']"):
        name.set("value", str(file.parent.resolve() / name.attrib["value"]))
    with tempfile.TemporaryDirectory() as folder:
        for emitter in root.findall("emitter[@type='sunsky']"):
            bake_sky(emitter, Path(folder) / "sky.exr")
        for emitter in root.findall("emitter[@type='envmap']"):
            put(emitter, "boolean", "mis_compensation", tuning.mis_compensation)
        scene = vectorised().load_string(ET.tostring(root, encoding="unicode"))
    if tuning.by_power:
        weigh_by_power(scene)
    return scene


def timed_image(scene: Any, samples: int, seed: int) -> tuple[np.ndarray, float]:
    """The seconds are those that its kernels ran for: without tracing and compiling, which it does at every call."""
    import drjit as dr

    with dr.scoped_set_flag(dr.JitFlag.KernelHistory):
        image = peers.mitsuba_image(scene, samples, SEED_STEP * seed)[..., :3]
    return image, sum(kernel["execution_time"] for kernel in dr.kernel_history()) / 1000
