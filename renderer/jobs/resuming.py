"""When a job is saved, and whether what was saved belongs to it."""

import functools
import itertools
import time
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from kernels.aovs import FEWEST_ROWS
from renderer.core.errors import InputError, notice
from renderer.io.files import read_bytes
from renderer.io.meshes.reading import read_model
from renderer.io.stored.checkpoint import Saved, Sums, read_checkpoint, write_checkpoint
from renderer.io.writing import check_vacant, check_writable, remove_partials
from renderer.jobs.job import Job
from renderer.scene.description.placed import MeshObject
from renderer.scene.digest import counted, digest
from renderer.scene.shapes import Part

LEAST_SECONDS, PATIENCE = 2.0, 40
"""Between two saves: at least so long, and so many times as long as a save takes."""
FREE_TO_CHANGE = ("samples", "exposure", "tonemap")


def check_checkpoint(path: Path | None, resume: bool) -> None:
    if path is None:
        if resume:
            raise InputError("there is no `checkpoint` to resume from")
        return
    check_writable(path)
    if not resume:
        check_vacant(path, "exists already; go on from it with --resume, delete it, or choose another name")


def _first_digest(job: Job) -> str:
    """Version 0.1 read the materials of an OBJ or PLY file even where the scene replaced them, and counted them."""
    read, parts = functools.cache(read_model), list[Part]()
    for item in job.contents.objects:
        placed = item.placed
        if isinstance(placed, MeshObject) and placed.material and placed.file.suffix.lower() in (".obj", ".ply"):
            with suppress(InputError):
                own = itertools.cycle(mesh.material for mesh, _ in read(placed.file).parts)
                parts += [replace(part, shape=replace(part.shape, material=next(own))) for part in item.parts]  # type: ignore[arg-type]
        else:
            parts += item.parts
    return digest(parts, job.contents.lamps, job.contents.sky)


class Checkpoint:
    def __init__(self, path: Path, job: Job, film: object = None) -> None:
        """`film` is what a film's finished frames depend on besides the job."""
        self._path, self._due, self._has_failed = path, time.monotonic() + LEAST_SECONDS, False
        image = [value for key, value in counted(job.image).items() if key not in (*FREE_TO_CHANGE, "noise")]
        finish = film and [getattr(job.image, key) for key in FREE_TO_CHANGE]
        features = job.feature_rows if job.feature_rows > FEWEST_ROWS else bool(job.feature_rows)  # as in version 1
        self._identity = {
            "scene": digest(job.contents.all_parts, job.contents.lamps, job.contents.sky),
            "size, seed or other `image` key": digest(image),
            "number of samples, exposure or tone curve": digest(finish),
            "camera": digest([(camera.type, camera.aperture, pose) for camera, pose in job.shots]),
            "integrator": digest(job.integrator),
            "choice of --aov, --denoise or output": digest(features, film),
        }
        if job.image.noise:
            self._identity["choice of --noise"] = digest(film and job.image.noise)  # a still may go on to a lower level
        if job.motion:
            self._identity["animation"] = digest(list(job.motion.states))
        self.start = self._read(job) if path.exists() else Saved(self._identity, [], Sums())
        self._finished: list[int] = []
        remove_partials(path)

    def _read(self, job: Job) -> Saved:
        saved = read_checkpoint(self._path)
        if saved.identity.get("scene") != self._identity["scene"] and saved.identity.get("scene") == _first_digest(job):
            saved.identity["scene"] = self._identity["scene"]
        aspects = {**self._identity, **saved.identity}
        if other := next((what for what in aspects if saved.identity.get(what) != self._identity.get(what)), None):
            cause = f"is the checkpoint of another job than {job.name}, with another {other}"
            raise InputError(f"{self._path}: {cause}; delete it, or choose another name")
        if saved.sums.samples > job.image.samples:
            raise InputError(f"{self._path}: has {saved.sums.samples} samples already, more than {job.image.samples}")
        rows = [job.image.width * job.image.height * count for count in (1, job.feature_rows) if count]
        for arrays in (saved.sums.recent, saved.sums.earlier):
            if arrays and [array.shape for array in arrays] != [(count, 4) for count in rows]:
                raise InputError(f"{self._path}: the file is damaged: its sums do not fit the picture")
        tally, size = saved.sums.tally, (job.image.height, job.image.width)
        if saved.sums.samples and (tally and tally.half.shape[:2]) != (job.image.noise and size):
            raise InputError(f"{self._path}: the file is damaged: its tiles do not fit the picture")
        return saved

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def take_up(self, pictures: list[Path]) -> tuple[int, Sums]:
        """How many of a film's pictures are there as this job left them, and the sums of the next."""
        for picture, checksum in zip(pictures, self.start.finished, strict=False):
            if not picture.is_file() or zlib.crc32(read_bytes(picture)) != checksum:
                return len(self._finished), Sums()
            self._finished.append(checksum)
        return len(self._finished), self.start.sums

    def finish(self, picture: Path) -> None:
        self._finished.append(zlib.crc32(read_bytes(picture)))
        self.save(Sums())

    def save(self, sums: Sums) -> None:
        """If that fails, the last one stays, and the job goes on."""
        began = time.monotonic()
        try:
            write_checkpoint(self._path, Saved(self._identity, self._finished, sums))
            self._has_failed = False
        except InputError as error:
            if not self._has_failed:
                notice(f"{error}; the job goes on, and will try again")
            self._has_failed = True
        self._due = time.monotonic() + max(LEAST_SECONDS, PATIENCE * (time.monotonic() - began))
