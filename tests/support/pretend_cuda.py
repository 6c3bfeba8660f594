"""Pretend CUDA tensors, for a program on the stand-in driver with a torch that has no CUDA.

Their storage comes from the driver, so kernels take them in place and its log shows any copy. Torch computes on them
with its CPU code, which can, since the stand-in's memory is the host's. Operations on mixed devices are refused.
`install` changes torch for the rest of the process.
"""

import contextlib
import ctypes
import functools
import weakref
from collections import Counter

import torch
import torch._dynamo  # which looks at torch's functions when it is imported, so before they are changed
from torch.utils._python_dispatch import TorchDispatchMode

counts = Counter()
"""Bytes that torch has copied "up", "down" and "across" cards; "reads" of single numbers; "float64" results."""
events = []
"""Which stream has waited for which."""

_FACTORIES = ("arange", "empty", "eye", "full", "linspace", "ones", "rand", "randn", "zeros")
_cards = {}
"""By the address of a storage."""
_state = {"is_moving": False, "stream": "default"}
_to, _numpy, _tolist = torch.Tensor.to, torch.Tensor.numpy, torch.Tensor.tolist


@functools.cache
def _driver():
    return ctypes.CDLL("libcuda.so.1")


def card_of(tensor):
    """None on the host."""
    return _cards.get(tensor.untyped_storage().data_ptr())


def _free(address):
    del _cards[address]
    _driver().cuMemFree_v2(ctypes.c_void_p(address))


def _placed(tensor, card):
    """A copy with the same strides, in the driver's memory."""
    storage, address = tensor.untyped_storage(), ctypes.c_void_p()
    size = max(storage.nbytes(), 8)
    if _driver().cuMemAlloc_v2(ctypes.byref(address), ctypes.c_size_t(size)):
        raise torch.cuda.OutOfMemoryError("CUDA out of memory")
    block, _cards[address.value] = (ctypes.c_char * size).from_address(address.value), card
    weakref.finalize(block, _free, address.value).atexit = False
    ctypes.memmove(block, storage.data_ptr(), storage.nbytes())
    counts["float64"] += tensor.dtype == torch.float64
    own = torch.frombuffer(block, dtype=torch.uint8).untyped_storage()
    return torch.empty(0, dtype=tensor.dtype).set_(own, tensor.storage_offset(), tensor.shape, tensor.stride())


def _count_copy(source, target, size):
    if source != target:
        counts["up" if source is None else "down" if target is None else "across"] += size


def _copied(tensor, card):
    _state["is_moving"] = True
    try:
        copy = tensor.detach().clone()
        return copy if card is None else _placed(copy, card)
    finally:
        _state["is_moving"] = False


class _Move(torch.autograd.Function):
    @staticmethod
    def forward(context, tensor, card):
        context.card = card_of(tensor)
        _count_copy(context.card, card, tensor.nbytes)
        return _copied(tensor, card)

    @staticmethod
    def backward(context, gradient):
        return _Move.apply(gradient, context.card), None


def _card_named(device):
    device = torch.device(device or "cpu")
    return None if device.type == "cpu" else device.index or 0


def _moved(tensor, *arguments, **options):
    device, dtype, copy = tensor.device, tensor.dtype, options.pop("copy", False)
    for given in (*arguments, *options.values()):
        if isinstance(given, torch.Tensor):
            device, dtype = given.device, given.dtype
        device = given if isinstance(given, str | torch.device) else device
        dtype = given if isinstance(given, torch.dtype) else dtype
    card = _card_named(device)
    if card == card_of(tensor):
        return _to(tensor, dtype, copy=copy)
    return _Move.apply(_to(tensor, dtype), card) if card is not None else _to(_Move.apply(tensor, None), dtype)


def _as_numpy(tensor):
    if card_of(tensor) is not None:
        raise TypeError("can't convert a CUDA tensor to numpy")
    return _numpy(tensor)


def _with_device(factory, is_copy=False):
    def make(*arguments, device=None, requires_grad=False, **options):
        made, card = factory(*arguments, **options), _card_named(device)
        _count_copy(None, card, made.nbytes * is_copy)
        return (made if card is None else _copied(made, card)).requires_grad_(requires_grad)

    return make


def _tensors_in(values):
    for value in values:
        if isinstance(value, torch.Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors_in(value)


class _Operations(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        result = operation(*arguments, **(options or {}))
        given = [] if _state["is_moving"] else list(_tensors_in([arguments, list((options or {}).values())]))
        cards = {card_of(tensor) for tensor in given if tensor.ndim or card_of(tensor) is not None}
        if cards <= {None}:
            return result
        if operation.overloadpacket is torch.ops.aten.copy_:
            _count_copy(card_of(given[1]), card_of(given[0]), given[1].nbytes * (len(cards) > 1))
            return result
        if len(cards) > 1:
            raise RuntimeError(f"{operation}: expected all tensors to be on the same device")
        counts["reads"] += operation.overloadpacket in (torch.ops.aten._local_scalar_dense, torch.ops.aten.nonzero)

        def placed(value):
            if isinstance(value, list | tuple):
                return type(value)(map(placed, value))
            return _placed(value, *cards) if isinstance(value, torch.Tensor) and card_of(value) is None else value

        return placed(result)


class _Stream(str):
    def wait_stream(self, other):
        events.append(f"{self} waits for {other}")


@contextlib.contextmanager
def side_stream():
    _state["stream"] = "side"
    yield
    _state["stream"] = "default"


def install():
    tensor = torch.Tensor
    tensor.device = property(lambda own: torch.device("cpu" if (card := card_of(own)) is None else f"cuda:{card}"))
    tensor.to, tensor.numpy = _moved, _as_numpy
    tensor.cpu, tensor.tolist = lambda own: own.to("cpu"), lambda own: _tolist(own.cpu())
    for name in _FACTORIES:
        setattr(torch, name, _with_device(getattr(torch, name)))
    torch.tensor = _with_device(torch.tensor, is_copy=True)
    torch.cuda.is_available = lambda: True
    torch.cuda.device = lambda card: contextlib.nullcontext()
    torch.cuda.current_stream = lambda card: _Stream(_state["stream"])
    torch.cuda.default_stream = lambda card: _Stream("default")
    _Operations().__enter__()
