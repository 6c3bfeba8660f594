"""How the arrays of a caller reach kernels: in place where memory can be shared, and otherwise through the host.

Kernels on the CPU share numpy arrays and CPU tensors. Kernels on CUDA share CUDA tensors. Vulkan and Metal share none.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from renderer.core.arrays import Array, cast, is_tensor, library_of, like, on_host, type_of, zeros
from renderer.device import pacing
from renderer.device.backend import Buffer, Device

CARD = 0
"""Taichi runs on the first."""


class Port:
    """A device's `upload`, `zeros`, `download` and `launch`, for arrays of the kind and on the torch device of `model`.

    Where tensors are shared, its buffers are tensors.
    """

    def __init__(self, device: Device, model: Array) -> None:
        self.device, self._model, self._shared = device, model, _shared_device(device, model)

    @property
    def shares_tensors(self) -> bool:
        return self._shared is not None

    def upload(self, array: Array) -> Buffer:
        """Of int32, or of floats, which are rounded to float32."""
        array = cast(array, type_of(array))
        if self.shares_tensors:
            return array.to(self._shared).contiguous()
        return self.device.upload(on_host(array))

    def zeros(self, count: int, dtype: Any, width: int | None = None, scattered: bool = False) -> Buffer:
        if self.shares_tensors and not self.device.is_cpu:
            model = self._model.new_empty(0).to(self._shared)
            return zeros(model, (max(count, 1), *([width] if width else [])), dtype)
        buffer = self.device.zeros(count, dtype, width, scattered)
        return like(self._model, buffer) if self.shares_tensors else buffer

    def gather(self, pieces: list[Array]) -> Buffer:
        """One buffer with the numbers of several flat float32 arrays, to be read at random."""
        if not self.shares_tensors:
            return self.device.gather([on_host(piece) for piece in pieces])
        buffer = self.zeros(sum(map(len, pieces)), np.float32, scattered=True)
        return library_of(buffer).cat([piece.to(self._shared) for piece in pieces], out=buffer)

    def download(self, buffer: Buffer, first: int = 0) -> Array:
        """The rows from `first` on. They may share the buffer's memory."""
        return like(self._model, buffer[first:] if is_tensor(buffer) else self.device.download(buffer, first=first))

    def number(self, buffer: Buffer) -> int:
        """The first of a buffer of integers. This waits for the device."""
        return int((buffer if is_tensor(buffer) else self.device.download(buffer, 1))[0])

    def write(self, buffer: Buffer, rows: Array) -> None:
        """Put back what `download` gave, after a change."""
        if not is_tensor(buffer):
            self.device.write(buffer, on_host(rows))
        elif rows.device != buffer.device:
            buffer.copy_(rows)

    def launch(self, kernel: Any, count: int, *arguments: Any) -> None:
        cuda = self._cuda_of(arguments)
        with _in_order(cuda) if cuda else contextlib.nullcontext():
            self.device.launch(kernel, count, *arguments)

    def batches(
        self, inputs: Sequence[Array], outputs: Sequence[Array], most: int
    ) -> Iterator[tuple[slice, list[Buffer]]]:
        """For a loop that launches a kernel on arrays with a row for each work item, in launches of bounded time.

        Gives a batch, and the buffers of its inputs and outputs. The outputs must be contiguous, and are filled from
        their buffers before the next batch.
        """
        cuda = self._cuda_of(inputs)
        with cuda.device(CARD) if cuda else contextlib.nullcontext():
            for batch in pacing.batches(self.device, len(inputs[0]), most):
                parts = [_as_rows(output[batch]) for output in outputs]
                results = [self._buffer_for(part) for part in parts]
                yield batch, [*(self.upload(array[batch]) for array in inputs), *results]
                for part, result in zip(parts, results, strict=True):
                    if result is not part:
                        part[:] = self.download(result)

    def _buffer_for(self, output: Array) -> Buffer:
        is_in_place = output.device == self._shared if is_tensor(output) else self.device.is_cpu
        return output if is_in_place else self.zeros(len(output), type_of(output), *output.shape[1:])

    def _cuda_of(self, arrays: Sequence[Any]) -> Any:
        """`torch.cuda`, if kernels are to use one of these arrays on a card."""
        shared = (array for array in arrays if _shared_device(self.device, array) is not None)
        return None if self.device.is_cpu else next((library_of(array).cuda for array in shared), None)


@contextlib.contextmanager
def _in_order(cuda: Any) -> Iterator[None]:
    """Taichi launches on the default stream, and torch's other streams neither wait for that nor hold it up."""
    # Taichi also makes its card the thread's current one. This gives torch its own back afterwards.
    with cuda.device(CARD):
        if (current := cuda.current_stream(CARD)) == (default := cuda.default_stream(CARD)):
            yield
            return
        default.wait_stream(current)
        try:
            yield
        finally:
            current.wait_stream(default)


def _as_rows(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1]) if array.ndim > 2 else array


def _shared_device(device: Device, array: Array) -> Any:
    """The torch device in whose memory kernels can use this tensor, or None. From another card it is copied there."""
    if not is_tensor(array):
        return None
    torch, kind = library_of(array), array.device.type
    if kind != device.hardware.backend or (kind == "cuda" and torch.version.hip):  # ROCm's devices are "cuda" too
        return None
    return torch.device("cpu") if device.is_cpu else torch.device("cuda", CARD)
