"""The path tracer, with next-event estimation and MIS, and the form of it that sees clouds as occupancy."""

from typing import Any

from renderer.integrators.interface import Integrator, Kernel


class PathIntegrator(Integrator):
    sees_torch_fields = True

    @property
    def kernel(self) -> Kernel:
        from kernels.integrators.fused import add_samples

        return add_samples, ()


class OccupancyIntegrator(PathIntegrator):
    """Rays stop in a point cloud by the chance that its occupancy gives (Chen et al. 2024), not at its surface."""

    @property
    def job_fields(self) -> dict[str, Any]:
        return {"sharpness": self.settings.sharpness}
