"""Reads a Mitsuba scene."""

from pathlib import Path

from renderer.core.problems import reading
from renderer.io.scenes.draft import Draft
from renderer.io.scenes.mitsuba import sensors
from renderer.io.scenes.mitsuba.emitters import Emitters
from renderer.io.scenes.mitsuba.language import PLUGINS, Interpreter
from renderer.io.scenes.mitsuba.media import Media
from renderer.io.scenes.mitsuba.plugins import Plugin
from renderer.io.scenes.mitsuba.shapes import Shapes
from renderer.io.scenes.mitsuba.textures import Painter
from renderer.io.scenes.source import Source


def read(path: Path) -> Source:
    interpreter = Interpreter(draft := Draft(path))
    with reading(path):
        _translate(interpreter.scene(path), draft)
    for plugin in interpreter.plugins:
        for what in plugin.unused():
            draft.leave_out(what)
    return draft.finish()


def _translate(scene: Plugin, draft: Draft) -> None:
    # What is declared here counts only where it is referred to.
    scene.children(*PLUGINS - {"film", "sampler", "rfilter"}, "spectrum")
    scene.ignore("embree_use_robust_intersections", "allow_thread_reordering")
    integrator = sensors.add_integrator(draft, scene.child("integrator"), scene.is_old)
    sensor = _first_sensor(scene, draft)
    world, painter = sensors.mirror_for(sensor), Painter(draft)
    if sensor:
        sensors.add_sensor(draft, sensor, world)
    media = Media(draft, painter, not integrator or integrator.type not in sensors.BLIND_TO_MEDIA)
    Shapes(draft, painter, media, world).add(scene.children("shape"), media.of(sensor and sensor.child("medium")))
    emitters = Emitters(draft, painter, world)
    emitters.add(scene.children("emitter"))

    film = sensor and sensor.child("film")
    has_alpha = bool(film and film.text("pixel_format", "rgb").lower().endswith(("rgba", "alpha", "xyza")))
    if hides_emitters := bool(integrator and integrator.flag("hide_emitters")):
        draft.approximate("`hide_emitters` as a transparent background")
    if hides_emitters or (has_alpha and not emitters.has_background):
        draft.update("image", {"transparent": True}, (film or scene).place)


def _first_sensor(scene: Plugin, draft: Draft) -> Plugin | None:
    found = scene.children("sensor")
    while found and found[0].type == "batch":
        found = found[0].children("sensor") + found[1:]
    if len(found) > 1:
        draft.leave_out("all sensors but the first")
    return found[0] if found else None
