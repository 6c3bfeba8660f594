"""What the panel holds, whichever front end draws it: figures, controls and keyed commands."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from kernels.aovs import AOVS
from renderer.core.errors import InputError
from renderer.core.field import NeuralField
from renderer.io.images.pictures import write_image
from renderer.scene.description import INTEGRATORS
from renderer.viewer.core import Viewer
from renderer.viewer.display import pixels_of

LAYERS = ("color", *AOVS)
SAMPLE_COUNTS = tuple(4**k for k in range(9))
WIDEST_APERTURE = 0.1
"""Of the distance that is in focus."""


@dataclass(frozen=True)
class Control:
    """A switch if its value is a bool; a choice if it has `choices`; otherwise a slider from `low` to `high`."""

    label: str
    value: Any
    set: Callable[[Any], None]
    low: float = 0
    high: float = 1
    choices: tuple[Any, ...] = ()


def controls(viewer: Viewer) -> list[Control]:
    options, rig, description = viewer.options, viewer.rig, viewer.stage.scene.description

    def option(label: str, key: str, **more: Any) -> Control:
        return Control(
            label, more.pop("value", getattr(options, key)), lambda value: setattr(options, key, value), **more
        )

    blur = round(rig.camera.aperture / rig.pose.focus_distance / WIDEST_APERTURE, 3)
    found = [
        option(
            "exposure", "exposure", low=min(-6, description.image.exposure), high=max(6, description.image.exposure)
        ),
        option("bounces", "bounces", high=max(16, description.integrator.bounces)),
        Control("lens blur", blur, lambda share: rig.set_aperture(share * WIDEST_APERTURE * rig.pose.focus_distance)),
        option(
            "samples", "samples", choices=tuple(sorted({*SAMPLE_COUNTS, description.image.samples, options.samples}))
        ),
        option("integrator", "integrator", choices=tuple(INTEGRATORS)),
        option("show", "layer", choices=LAYERS),
        option("denoise", "denoise"),
    ]
    uses = viewer.stage.uses(options.representation)
    if viewer.stage.can_switch:
        found.append(
            option("geometry", "representation", value=_representation(viewer), choices=("BVH", "DDF", "neural"))
        )
    if uses:
        found.append(option("safety", "safety", value=options.safety or uses[0].safety, low=0.05))
    return found


def _representation(viewer: Viewer) -> str:
    written = ("neural" if isinstance(use.field, NeuralField) else "DDF" for use in viewer.stage.uses(None))
    return viewer.options.representation or next(written, "BVH")


def figures(viewer: Viewer) -> list[str]:
    if (shown := viewer.exposure) is None:
        return ["starting"]
    width, height = (max(round(side / shown.scale), 1) for side in viewer.size)
    rays = shown.tracer.rays_per_path * shown.pixels * shown.samples / max(shown.seconds, 1e-9)
    lines = [
        f"{shown.samples}/{viewer.options.samples} samples at {width} x {height}",
        f"{viewer.frame_seconds * 1000:.0f} ms a frame, {rays / 1e6:.3g} M rays/s",
    ]
    if rates := viewer.paths_per_second:
        pixels = viewer.size[0] * viewer.size[1]
        lines.append(", ".join(f"{name} {pixels / rate * 1000:.0f} ms" for name, rate in rates.items()) + " a sample")
    return lines


def write_picture(viewer: Viewer, path: Path) -> None:
    frame, layer = viewer.frame(), viewer.options.layer
    write_image(path, frame.to_srgb() if layer == "color" else pixels_of(frame, layer))


def _save(viewer: Viewer) -> None:
    path = next(path for number in count(1) if not (path := Path(f"{viewer.name}-{number:03}.png")).exists())
    try:
        write_picture(viewer, path)
        viewer.message = f"saved {path}"
    except InputError as error:
        viewer.message = str(error)
    print(ascii(viewer.message)[1:-1] if not viewer.message.isprintable() else viewer.message, flush=True)


def _give_camera(viewer: Viewer) -> None:
    viewer.message = viewer.rig.as_yaml()
    print(viewer.message, flush=True)


def _next_layer(viewer: Viewer) -> None:
    viewer.options.layer = LAYERS[(LAYERS.index(viewer.options.layer) + 1) % len(LAYERS)]


def _switch(viewer: Viewer) -> None:
    """`neural` joins the round once it has been shown, since its training would stand in the way back to the BVH."""
    if viewer.stage.can_switch:
        following = {"BVH": "DDF", "DDF": "neural" if viewer.stage.has_world("neural") else "BVH"}
        viewer.options.representation = following.get(_representation(viewer), "BVH")


COMMANDS: dict[str, tuple[str, Callable[[Viewer], None]]] = {
    "f": ("frame all", lambda viewer: viewer.rig.frame_all()),
    "r": ("reset camera", Viewer.reset_camera),
    "p": ("save picture", _save),
    "c": ("camera as YAML", _give_camera),
    "v": ("next AOV", _next_layer),
    "n": ("denoise", lambda viewer: setattr(viewer.options, "denoise", not viewer.options.denoise)),
    "b": ("BVH or DDF", _switch),
}
"""By their keys."""
