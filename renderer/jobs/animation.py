"""From a scene's camera path and the animation in its files to a film, or to numbered pictures."""

import functools
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from renderer.core.errors import notice
from renderer.core.timing import Progress
from renderer.integrators.layers import with_guides
from renderer.io.formats import FILM_SUFFIXES
from renderer.io.images.pictures import read_texture_pixels
from renderer.io.images.video import film_writer
from renderer.io.stored.checkpoint import Sums
from renderer.io.writing import make_folder, remove_partials
from renderer.jobs.job import Motion
from renderer.jobs.resuming import Checkpoint
from renderer.jobs.running import sample_frame, sampling_for
from renderer.jobs.stills import finished_frame, is_too_noisy, job_for
from renderer.scene.camera_path import cameras
from renderer.scene.loading import Contents, LoadedScene
from renderer.scene.motion.playback import Playback
from renderer.world.preparation import represented


def render_film(
    scene: LoadedScene,
    outputs: list[Path],
    denoise: bool,
    device: str,
    checkpoint: Path | None,
    cluster: str | None,
    progress: Progress,
    playback: Playback | None = None,
) -> int:
    """To one film, or to a picture for each frame. Gives the number of frames, which after Ctrl-C is less than all."""
    description = scene.description
    image, is_film = description.image, outputs[0].suffix.lower() in FILM_SUFFIXES
    parts = represented(scene.contents, device=None if cluster else device).parts
    if playback:
        path, states = playback.survey(scene)
    else:
        path = list(cameras(description.animation, description.camera, parts, image.width / image.height))
    job = job_for(scene, image, path, with_guides([], denoise), None)
    if playback:
        job.motion = Motion(states, functools.partial(_contents_at, playback, scene.contents, job.contents))
    total, pictures, keeper, done, sums = len(job.shots), [] if is_film else outputs, None, 0, Sums()
    if checkpoint:
        keeper = Checkpoint(checkpoint, job, "film" if is_film else outputs[0].name)
        if is_film:  # it cannot be added to, so its frames are kept beside the checkpoint
            make_folder(folder := checkpoint.with_name(f"{checkpoint.name}.frames"))
            pictures = [folder / f"{number + 1:06}.png" for number in range(total)]
        done, sums = keeper.take_up(pictures)
        for unfinished in (outputs[0], *pictures[done : done + 1]):
            remove_partials(unfinished)
    noisy = 0
    with ExitStack() as stack:
        add = stack.enter_context(film_writer(outputs[0], description.animation.fps)) if is_film else None
        if add:
            for picture in pictures[:done]:
                add(read_texture_pixels(picture)[..., : 3 + image.transparent])
        sampling = stack.enter_context(sampling_for(job, device, cluster)) if done < total else None
        try:
            while sampling and done < total:
                report = functools.partial(_report_frames, progress, done, total)
                sums, is_interrupted = sample_frame(sampling, job, done, sums, keeper, None, report)
                if sums.is_finished(image.samples):
                    frame = finished_frame(sums, job, [], denoise, sampling.backend)
                    noisy += is_too_noisy(frame, image)
                    if pictures:
                        frame.save(pictures[done])
                    if add:
                        add(frame.to_srgb())
                    done, sums = done + 1, Sums()
                    if keeper:
                        keeper.finish(pictures[done - 1])
                if is_interrupted:
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            if not done:
                raise
    if noisy:
        notice(
            f"{scene.name}: {image.samples} samples left {noisy} of the frames above noise {image.noise:g}; allow more"
        )
    return done


def _report_frames(progress: Progress, done: int, total: int, samples: float, wanted: int) -> None:
    progress(done + (samples / wanted if wanted else 0), total)


def _contents_at(playback: Playback, loaded: Contents, ready: Contents, frame: int) -> Contents:
    """An object that is as it was `loaded` for the first frame stays as it was made `ready` for the job."""
    contents = playback.loader.at(playback.times[frame]).contents
    known = dict(zip(loaded.objects, ready.objects, strict=True))
    objects = [known.get(item, item) for item in contents.objects]
    return represented(replace(contents, objects=objects, parts=[part for item in objects for part in item.parts]))
