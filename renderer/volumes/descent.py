"""The Muon optimiser, and gradient descent for a number of steps or of seconds, which Ctrl-C ends cleanly."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from renderer.core.arrays import on_host
from renderer.core.interruption import deferring_ctrl_c
from renderer.core.timing import Progress
from renderer.core.training_loop import TrainingLoop
from renderer.io.stored.container import Arrays

WARM_UP_STEPS, DECAY_SHARE = 20, 0.7
"""The learning rates rise over these steps, and decay linearly to zero over this last share of the training."""


class Muon(torch.optim.Optimizer):
    """Nesterov momentum whose updates are orthogonalised by five Newton-Schulz iterations (Jordan et al. 2024).

    torch's own works in bfloat16, which is slow on a CPU.
    """

    def __init__(self, matrices: Iterable[Tensor], learning_rate: float, weight_decay: float = 0.0) -> None:
        super().__init__(matrices, {"lr": learning_rate})
        self._weight_decay = weight_decay

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for matrix in self.param_groups[0]["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix)).lerp_(matrix.grad, 0.08)
            step, is_tall = matrix.grad.lerp(momentum, 0.92), len(matrix) > matrix.shape[1]
            step = (step.T if is_tall else step) / (step.norm() + 1e-20)
            for _ in range(5):
                gram = step @ step.T
                step = torch.addmm(step, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), step, beta=3.4445)
            learning_rate = self.param_groups[0]["lr"]
            matrix.mul_(1 - learning_rate * self._weight_decay).sub_(step.T if is_tall else step, alpha=learning_rate)


def to_tensors(arrays: Arrays, device: torch.device) -> dict[str, Tensor]:
    return {name: torch.from_numpy(array).to(device) for name, array in arrays.items()}


def write_back(tensors: dict[str, Tensor], arrays: Arrays) -> None:
    for name, tensor in tensors.items():
        arrays[name][...] = on_host(tensor)


def descend(
    loss_at: Callable[[float], Tensor],
    optimisers: list[torch.optim.Optimizer],
    steps: int | None,
    seconds: float | None,
    progress: Progress | None,
) -> TrainingLoop:
    """Minimises `loss_at`, which gets the share that is done, until either limit. Progress is in percent."""
    groups = [(group, group["lr"]) for optimiser in optimisers for group in optimiser.param_groups]
    loop = TrainingLoop(steps, seconds or None)

    def step() -> None:
        if progress:
            progress(100 * loop.done, 100)
        for group, learning_rate in groups:
            group["lr"] = (
                learning_rate * min((loop.steps + 1) / WARM_UP_STEPS, 1) * min((1 - loop.done) / DECAY_SHARE, 1)
            )
        loss_at(loop.done).backward()
        for optimiser in optimisers:
            optimiser.step()
            optimiser.zero_grad()

    with deferring_ctrl_c() as stop, torch.enable_grad():
        loop.run(step, stop)
    return loop
