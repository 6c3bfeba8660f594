"""What stills, films, the viewer and a cluster's workers ask of an integrator.

They make one for a world, `prepare` it, and hand it to a `Tracer` for each camera. An integrator's module imports its
kernels only when they are asked for, since its class is also consulted before Taichi has started.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from renderer.core.errors import InputError
from renderer.core.tables import load
from renderer.io.files import user_path
from renderer.io.writing import check_export
from renderer.scene.description import INTEGRATORS, Image, IntegratorSettings
from renderer.scene.framing import Shot
from renderer.scene.loading import Contents

if TYPE_CHECKING:
    from renderer.world.building import DeviceWorld

Kernel = tuple[Any, tuple[Any, ...]]
"""One with the arguments of `kernels.integrators.fused.add_samples`, and those that it takes after them."""
Busy = Callable[[str], AbstractContextManager[None]]
"""Shows a message during work that takes long."""
ENDLESS = 2**31
"""More samples than any picture has."""


class Integrator:
    sees_torch_fields: ClassVar[bool] = False
    """Whether the staged path kernels give the same picture as its own, and may take over when a field is in torch."""
    solution_suffix: ClassVar[str] = ""
    """Of its file, if `prepare` finds a solution that serves every camera. A cluster's client then finds it for all
    workers, and the viewer keeps a store's level of detail, since another would need a new solution."""

    def __init__(self, world: "DeviceWorld", settings: IntegratorSettings, is_live: bool = False) -> None:
        """Must be quick: the viewer, whose integrators are live, makes one at every step."""
        self.world, self.settings, self.is_live = world, settings, is_live
        self.solution: Any = None
        self.is_cut_short = False
        """Whether Ctrl-C ended `prepare` early."""

    @property
    def pending_work(self) -> str:
        """What `prepare` is going to do, if that takes long enough to be announced."""
        return ""

    def prepare(self, name: str, contents: Contents, file: Path | None = None, earlier: Any = None) -> None:
        """All that comes before the first sample. Raises InputError for a scene that it cannot render.

        The solution is taken from the `file` if that exists, and is saved to it. `earlier` is the last `solution` that
        the viewer has had, perhaps of another scene or integrator.
        """
        if self.world.torch_parts and not self.sees_torch_fields:
            cause = f"the {self.settings.type} integrator cannot see a distance field that runs in torch"
            raise InputError(f"{name}: {cause}; use the fast preset")

    def plan(self, shots: Sequence[Shot], image: Image) -> None:
        """Between `prepare` and `kernel`: all the views that a job renders of this world."""

    def learn(self, sample: int, seconds: float) -> int:
        """Between passes: spend about this long, at most, on what must be learned before that sample is taken.

        Gives how many samples may then be taken before the next call, which is 0 if it has not finished.
        """
        return ENDLESS

    def study(self, shot: Shot, image: Image, samples: int, busy: Busy) -> bool:
        """The viewer's form of those two, for a view at rest that has so many samples. True if it took a step."""
        return False

    @property
    def is_guided(self) -> bool:
        return False

    def write_solution(self, file: Path) -> None:
        raise NotImplementedError

    @property
    def kernel(self) -> Kernel:
        raise NotImplementedError

    @property
    def job_fields(self) -> dict[str, Any]:
        """Those that it sets in `kernels.integrators.path.Job`, besides the ones that all integrators share."""
        return {}


def integrator_named(name: str) -> type[Integrator]:
    return load(INTEGRATORS[name])


def checked_solution(solution: str | os.PathLike[str] | None, integrator: str) -> Path | None:
    if solution is None:
        return None
    if not (suffix := integrator_named(integrator).solution_suffix):
        solving = " or ".join(name for name in INTEGRATORS if integrator_named(name).solution_suffix)
        raise InputError(f"{solution}: a solution is for the {solving} integrator, and this render's is {integrator}")
    check_export(path := user_path(solution), (suffix,))
    return path
