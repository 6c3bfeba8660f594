"""The radiosity integrator: solves the scene's diffuse light once, and ends each path in that solution."""

from pathlib import Path
from typing import Any

from renderer.integrators.interface import Integrator, Kernel
from renderer.io.stored.radiosity import SUFFIX, write_solution
from renderer.scene.loading import Contents


class RadiosityIntegrator(Integrator):
    solution_suffix = SUFFIX

    @property
    def pending_work(self) -> str:
        from renderer.radiosity.lighting import known_lighting

        return "" if known_lighting(self.world, self.settings) else "solving radiosity"

    def prepare(self, name: str, contents: Contents, file: Path | None = None, earlier: Any = None) -> None:
        from renderer.radiosity.lighting import Lighting, lighting_of

        near = earlier if isinstance(earlier, Lighting) else None
        self.solution = lighting_of(name, contents, self.world, self.settings, file, near)
        self.is_cut_short = not self.solution.is_whole

    def write_solution(self, file: Path) -> None:
        write_solution(file, self.solution.stored)

    @property
    def kernel(self) -> Kernel:
        from kernels.radiosity import showing

        displays = {"networks": showing.NETWORKS, "direct": showing.DIRECT, "gather": showing.GATHER}
        display = self.settings.display or ("direct" if self.is_live else "gather")
        return showing.add_samples, (self.solution.basis, displays[display])
