"""The path tracer, with next-event estimation and MIS, and the form of it that sees clouds as occupancy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from renderer.integrators.interface import Busy, Integrator, Kernel
from renderer.scene.description import Image
from renderer.scene.framing import Shot

if TYPE_CHECKING:
    from renderer.integrators.guiding import Guiding, LiveGuiding
    from renderer.integrators.training import Training


class PathIntegrator(Integrator):
    sees_torch_fields = True
    _guiding: "Guiding | None" = None

    def plan(self, shots: Sequence[Shot], image: Image) -> None:
        from renderer.integrators.guiding import Guiding

        self._guiding = Guiding(self, shots, image)

    def learn(self, sample: int, seconds: float) -> int:
        return self._guiding.learn(self, sample, seconds) if self._guiding else super().learn(sample, seconds)

    @property
    def _live_guiding(self) -> "LiveGuiding | None":
        from renderer.integrators.guiding import LiveGuiding

        return LiveGuiding.of(self.world) if self.is_live and self.settings.guiding is not False else None

    def study(self, shot: Shot, image: Image, samples: int, busy: Busy) -> bool:
        return (guiding := self._live_guiding) is not None and guiding.study(self, shot, image, samples, busy)

    @property
    def training(self) -> "Training | None":
        return guiding.training if (guiding := self._guiding or self._live_guiding) else None

    @property
    def is_guided(self) -> bool:
        return self.training is not None

    @property
    def kernel(self) -> Kernel:
        from kernels.integrators.fused import add_samples

        return self.training.kernel if self.training else (add_samples, ())


class OccupancyIntegrator(PathIntegrator):
    """Rays stop in a point cloud by the chance that its occupancy gives (Chen et al. 2024), not at its surface."""

    @property
    def job_fields(self) -> dict[str, Any]:
        return {"sharpness": self.settings.sharpness}
