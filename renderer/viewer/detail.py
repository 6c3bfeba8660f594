"""Finer points for the stores under view. They are read on the side, once the camera rests, and the view goes on."""

from concurrent.futures import Future, ThreadPoolExecutor

from renderer.scene.description import Camera
from renderer.scene.framing import Pose
from renderer.scene.loading import Contents
from renderer.world import preparation

_reader = ThreadPoolExecutor(1, "detail")


class DetailReader:
    def __init__(self, coarse: Contents) -> None:
        self._coarse = self.contents = coarse
        self._choice = preparation.loaded_detail(coarse)
        self._job: Future[Contents] | None = None
        self._seen: object = None

    def is_settled(self, camera: Camera, size: tuple[int, int]) -> bool:
        return not self._choice or (self._job is None and self._seen == (camera, size))

    def follow(self, camera: Camera, pose: Pose, size: tuple[int, int]) -> None:
        """Take what has been read, or begin to read what this view lacks. A damaged segment raises InputError."""
        if self._job and self._job.done():
            job, self._job = self._job, None
            self.contents = job.result()
        elif self._job is None and not self.is_settled(camera, size):
            self._seen, wanted = (camera, size), preparation.detail_for(self._coarse, [(camera, pose)], *size)
            if preparation.is_worth_reading(wanted, self._choice):
                self._choice, self._job = wanted, _reader.submit(preparation.with_detail, self._coarse, wanted)
