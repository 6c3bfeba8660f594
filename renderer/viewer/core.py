"""What every front end shows: a picture that follows the camera, and refines when it rests.

A front end calls `step` in a loop, and between calls moves `rig` and changes `options`. While the setup keeps changing,
each step renders a whole picture at a resolution that fits the frame time. Then full pictures gather samples, a short
launch to a step, until they have as many as the command line would take.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.errors import InputError, notice
from renderer.core.timing import Progress, task_display
from renderer.ddf.field_kind import set_safety
from renderer.device.fallback import falling_back
from renderer.integrators.denoising import load_denoiser
from renderer.integrators.frame import Frame
from renderer.integrators.interface import Integrator, integrator_named
from renderer.integrators.path import PathIntegrator
from renderer.io.files import stem_of
from renderer.scene.description import Description
from renderer.viewer.display import pixels_of
from renderer.viewer.exposure import Exposure, Setup
from renderer.viewer.rig import Rig
from renderer.viewer.screen import Screen
from renderer.viewer.watched_scene import Stage

FRAME_SECONDS = 1 / 24
REST_SECONDS = 0.12
"""A setup that has lasted this long is worth a finer picture."""
FEWEST_ROWS, FIRST_ROWS = 6, 48
SHARPEN = 4
"""The most that the resolution grows at once, so that a slow scene shows something in between."""
LONGEST_PASS = 0.6
RACES = 3
FALLBACK = "path"
"""The integrator that renders any scene."""


@dataclass
class Options:
    samples: int
    exposure: float
    bounces: int
    integrator: str
    layer: str = "color"
    denoise: bool = False
    representation: str | None = None
    """"BVH", "DDF" for the `fast` preset, or "neural"; None is as the scene has it, as for the next."""
    safety: float | None = None

    @classmethod
    def of(cls, description: Description) -> "Options":
        image, integrator = description.image, description.integrator
        return cls(image.samples, image.exposure, integrator.bounces, integrator.type)


class Viewer:
    def __init__(self, source: Path, overrides: Mapping[str, Any], device: str | None, size: tuple[int, int]) -> None:
        self.name, self.stage, self.size = stem_of(source), Stage(source, overrides, device), size
        description = self.stage.scene.description
        self.options = Options.of(description)
        self.rig = Rig(description.camera, self.stage.scene.contents.parts, size[0] / size[1])
        self.message = self.error = ""
        self.while_busy: Callable[[], None] = lambda: None
        """Lets a front end show `message` during long work. It must not call `step`."""
        self.frame_seconds = 0.0
        self.paths_per_second: dict[str, float] = {}
        """For the BVH and the fields, in turns on the current view, once they have been shown."""
        self.exposure: Exposure | None = None
        """The one on the screen."""
        self._next: Exposure | None = None
        self._changed_at, self._pixel_seconds, self._races = 0.0, 0.0, 0
        self._look = self._current_look()
        self._stops = self.options.exposure
        """Those of the picture on the screen."""
        self._developed: Frame | None = None
        """That picture, if the host has it."""
        self._screen: Screen | None = None
        self._built: str | None = None
        self._refused: str | None = None
        """The integrator that could not render the scene."""

    @falling_back
    def step(self) -> np.ndarray | None:
        """Work for a few hundredths of a second. Gives new (H, W, 3) uint8 pixels, of any resolution, or None."""
        began = time.perf_counter()
        if self.stage.has_changed():
            self._reload()
            began = time.perf_counter()
        if self.exposure and self.exposure.setup.camera == self.rig.camera and began - self._changed_at > REST_SECONDS:
            self._follow_with_detail()
        setup, shown = self._setup(), self.exposure
        if shown is None or shown.setup != setup or (self._aovs and not shown.has_features):
            return self._preview(setup, began)
        if self._stops != self.options.exposure:  # does not wait for the pass
            return self._exposed()
        current = self._next or shown
        if current.tracer.is_between_passes:
            is_new = self._is_denoising and shown.keep_denoising(shown.samples >= self.options.samples)
            if is_new or self._look != self._current_look():
                return self._pixels()
            if current is shown and shown.scale > 1 and began - self._changed_at > REST_SECONDS:
                current = self._next = Exposure(setup, max(shown.scale / SHARPEN, 1))
            elif current is shown and self._race(setup):
                return None
        if current.samples >= self.options.samples and current.tracer.is_between_passes:
            return None
        if current is shown and shown.scale == 1 and shown.tracer.is_between_passes and self._study(shown):
            return None
        pass_seconds = min(current.seconds / 2, LONGEST_PASS) if current.scale == 1 else 0
        if not current.advance(self.options.samples - current.samples, pass_seconds):
            return None
        self.exposure, self._next, self.frame_seconds = current, None, current.seconds / current.samples
        return self._pixels()

    def _study(self, shown: Exposure) -> bool:
        setup = shown.setup
        image = setup.image.model_copy(update={"samples": self.options.samples})
        return setup.integrator.study((setup.camera, setup.pose), image, shown.samples, self._busy)

    def _follow_with_detail(self) -> None:
        if self._follows_detail and self.stage.has_world(self._built):
            try:
                self.stage.detail(self._built).follow(self.rig.camera, self.rig.pose, self.size)
            except InputError as error:
                self.error = str(error)
                notice(self.error)

    @property
    def _follows_detail(self) -> bool:
        """Not with a solution, which would have to be found anew."""
        return not integrator_named(self.options.integrator).solution_suffix

    @property
    def _has_all_detail(self) -> bool:
        return not self._follows_detail or self.stage.detail(self._built).is_settled(self.rig.camera, self.size)

    @property
    def is_settled(self) -> bool:
        """Whether `step` has nothing to do for now."""
        shown = self.exposure
        if shown is None or shown.setup != self._setup() or self._look != self._current_look():
            return False
        is_whole = (
            self._has_all_detail
            and shown.scale == 1
            and shown.samples >= self.options.samples
            and shown.tracer.is_between_passes
        )
        is_whole &= self._stops == self.options.exposure
        return is_whole and (shown.is_denoised or not self._is_denoising)

    @property
    def _aovs(self) -> list[str]:
        return [self.options.layer] if self.options.layer != "color" else []

    @property
    def _is_denoising(self) -> bool:
        return self.options.denoise and not self._aovs and self.exposure is not None and self.exposure.scale == 1

    def _current_look(self) -> tuple[str, bool]:
        return self.options.layer, self.options.denoise

    def _setup(self) -> Setup:
        options, description = self.options, self.stage.scene.description
        try:
            if options.denoise:
                load_denoiser()
        except InputError as error:
            options.denoise, self.message = False, str(error)
        try:
            with self._busy("" if self.stage.has_world(options.representation) else "building and compiling"):
                self.stage.world(options.representation)
            if options.representation == "BVH" != self._built and self.stage.uses("BVH"):
                self.message = "a field stays a field unless the model that it was trained on lies beside it"
            self._built = options.representation
        except InputError as error:
            options.representation, self.message = self._built, str(error)
        integrator = self._integrator()
        if options.safety is not None:
            set_safety(integrator.world, options.safety)
        self.rig.aspect = self.size[0] / self.size[1]
        image = description.image.model_copy(update={"width": self.size[0], "height": self.size[1]})
        return Setup(
            integrator.world,
            options.safety,
            self.rig.camera,
            image,
            integrator.settings,
            integrator.is_guided,
            self.rig.pose,
            integrator,
        )

    def _integrator(self) -> Integrator:
        """The chosen one or, if that refuses the scene, the path tracer until the next reload."""
        options = self.options
        changes = {"bounces": options.bounces, "type": options.integrator}
        try:
            return self.stage.integrator(
                self._built, self.stage.scene.description.integrator.model_copy(update=changes), self._busy
            )
        except InputError as error:
            if options.integrator == FALLBACK:
                raise
            self._refused, options.integrator, self.message = options.integrator, FALLBACK, str(error)
            return self._integrator()

    def _preview(self, setup: Setup, began: float) -> np.ndarray:
        """A whole picture at once, as fine as the last ones say there is time for."""
        height = self.size[1]
        is_known = self.exposure is not None and self.exposure.setup.world is setup.world
        if is_known:
            scale = self._affordable_scale()
        else:
            scale = height / (FEWEST_ROWS if setup.world.torch_parts else FIRST_ROWS)
        # Few sizes, and a liking for the last one, keep the picture from flickering between them.
        if self.exposure and is_known and abs(np.log2(scale / self.exposure.scale)) < 0.1:
            scale = self.exposure.scale
        scale = max(min(2 ** (round(8 * np.log2(scale)) / 8), height / FEWEST_ROWS), 1)
        self._next, wants_features = None, bool(self._aovs) or scale == 1
        self.exposure = Exposure(setup, scale, wants_features, spare=self.exposure)
        began = began if is_known else time.perf_counter()  # not the time to compile
        compiling = setup.world.device.compile_seconds
        self.exposure.add_pass()
        pixels = self._pixels()
        self._changed_at, self._races = time.perf_counter(), 0
        self.frame_seconds = self._changed_at - began - (setup.world.device.compile_seconds - compiling)
        cost = self.frame_seconds / self.exposure.pixels
        self._pixel_seconds = (self._pixel_seconds * cost) ** 0.5 if is_known else cost
        return pixels

    def _affordable_scale(self) -> float:
        return (self.size[0] * self.size[1] * self._pixel_seconds / FRAME_SECONDS) ** 0.5

    def _pixels(self) -> np.ndarray:
        shown = self.exposure
        assert shown is not None
        # Denoised colours are on the host already. So is a CPU's film, whose last picture then has the very bytes of a
        # saved one.
        is_last = shown.scale == 1 and shown.samples >= self.options.samples
        is_on_host = (self._is_denoising and shown.has_denoised) or (is_last and shown.setup.world.device.is_cpu)
        self._look, self._developed = self._current_look(), self._frame() if is_on_host else None
        return self._exposed()

    def _exposed(self) -> np.ndarray:
        shown, layer, self._stops = self.exposure, self._look[0], self.options.exposure
        assert shown is not None
        if self._developed:
            self._developed.exposure = self._stops
            return pixels_of(self._developed, layer)
        if self._screen is None or self._screen.device is not shown.setup.world.device:
            self._screen = Screen(shown.setup.world.device)
        return self._screen.pixels(shown.tracer, shown.image, layer, self._stops)

    def _frame(self) -> Frame:
        assert self.exposure is not None
        frame = self.exposure.frame(self._aovs, self.options.denoise)
        frame.exposure = self.options.exposure
        return frame

    def frame(self) -> Frame:
        """The picture so far at full resolution, with the AOV that is shown. Finishes the pass that is under way."""
        while not self._is_presentable():
            self.step()
            time.sleep(0.001)
        return self._frame()

    def _is_presentable(self) -> bool:
        shown = self.exposure
        if shown is None or shown.setup != self._setup() or shown.scale > 1 or not shown.tracer.is_between_passes:
            return False
        return self._has_all_detail and (shown.has_denoised or not self._is_denoising)

    @falling_back
    def focus(self, x: float, y: float) -> None:
        """On what is seen at a place, in shares of the picture from its top left."""
        if np.isfinite(distance := self._setup().depth_at(x, y)):
            self.rig.focus(x, y, distance)
            self.message = f"focused at {self.rig.distance:.4g}"

    def reset_camera(self) -> None:
        self.rig.camera, self.rig.is_moved = self.stage.scene.description.camera, False

    def _race(self, setup: Setup) -> bool:
        """Time one small pass of each representation, if that is due."""
        if (
            self._races >= RACES
            or self.exposure is None
            or self.exposure.scale > 1
            or not (names := self.stage.rivals())
        ):
            return False
        scale = max(self._affordable_scale(), 1)
        for name in names:
            paths = PathIntegrator(self.stage.world(name), setup.settings)
            trial = Exposure(replace(setup, world=paths.world, integrator=paths), scale, wants_features=False)
            trial.add_pass()
            best = self.paths_per_second.get(name, 0) if self._races else 0
            self.paths_per_second[name] = max(best, trial.pixels / trial.seconds)
        self._races += 1
        return True

    @contextmanager
    def _busy(self, message: str) -> Iterator[None]:
        def say(text: str) -> None:
            self.message = text
            self.while_busy()

        @contextmanager
        def show(unit: str) -> Iterator[Progress]:
            yield lambda done, total: say(f"{int(done)}/{total} {unit}") if int(done) % 20 == 0 else None

        if not message:
            yield
            return
        token = task_display.set(show)
        try:
            say(message)
            yield
        finally:
            task_display.reset(token)
            self.message = ""

    def _reload(self) -> None:
        """The camera stays, unless it has not been moved and the edit is to it. So do options that the edit leaves."""
        old, had_parts = self.stage.scene.description, bool(self.stage.scene.contents.parts)
        try:
            with self._busy("reloading"):
                self.stage.load(self.options.representation)
        except InputError as error:
            self.error = str(error)
            notice(self.error)
            return
        new, self.error, self.message = self.stage.scene.description, "", "reloaded"
        self._built, self.paths_per_second = self.options.representation, {}
        if had_parts:
            self.rig.pin()
        self.rig.see(self.stage.scene.contents.parts)
        if new.camera != old.camera and not self.rig.is_moved:
            self.reset_camera()
        elif new.camera.aperture != old.camera.aperture:
            self.rig.set_aperture(new.camera.aperture)
        for key, option in (("safety_factor", "safety"), ("representation", "representation")):
            if any(
                getattr(a, key, None) != getattr(b, key, None) for a, b in zip(old.objects, new.objects, strict=False)
            ):
                setattr(self.options, option, None)
        if self._refused:
            self.options.integrator, self._refused = self._refused, None
        before, after = Options.of(old), Options.of(new)
        for key in (field.name for field in fields(Options)):
            if getattr(before, key) != getattr(after, key):
                setattr(self.options, key, getattr(after, key))
