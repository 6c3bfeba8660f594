"""The staged driver: runs a wave of paths stage by stage, and between stages marches the fields that live in torch."""

from kernels.integrators import staged
from renderer.device.backend import Buffer
from renderer.world.building import DeviceWorld

WAVE = 2**16
"""Paths."""


class StagedDriver:
    def __init__(self, world: DeviceWorld) -> None:
        self._world = world

    def add_samples(
        self, count: int, first: int, first_sample: int, samples: int, settings: Buffer, film: list[Buffer]
    ) -> None:
        """As the fused kernel of that name. With a count of 0, it only compiles."""
        from renderer.integrators.torch_wave import Wave

        wave = Wave(self._world, paths := count * samples)
        wave.port.launch(staged.start, paths, first, first_sample, max(samples, 1), settings, wave.buffer)
        while True:
            wave.port.launch(staged.intersect, paths, *self._world.arguments, settings, wave.buffer)
            if paths and not wave.march_segments():
                break
            wave.port.launch(staged.shade, paths, *self._world.arguments, settings, wave.buffer)
            if not paths:
                break
            wave.march_shadows()
        wave.port.launch(staged.finish, count, first, samples, settings, wave.buffer, *film)
