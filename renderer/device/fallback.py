"""When a GPU that `auto` has taken fails at a job, the job starts again on the CPU, and `auto` stays there."""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from renderer.core.errors import DeviceError, notice

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@dataclass
class _Choice:
    name: str = "auto"
    """The last device that was asked for."""
    has_given_up: bool = False


_choice = _Choice()


def meaning_of(name: str | None) -> str:
    """A back end's name or "auto", for a `device` argument. None is the last that was asked for."""
    _choice.name = name or _choice.name
    return "cpu" if has_fallen_back() else _choice.name


def has_fallen_back() -> bool:
    return _choice.name == "auto" and _choice.has_given_up


def give_up(error: DeviceError) -> None:
    """Leave the GPUs after this error; or raise it, if its device was asked for by name."""
    if _choice.name != "auto" or getattr(error.hardware, "backend", None) == "cpu":
        raise error
    if not _choice.has_given_up:
        notice(f"{error}; going on with the CPU")
    _choice.has_given_up = True


def falling_back(work: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a function that selects its device, and that may be run again from its start."""

    @functools.wraps(work)
    def wrapped(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        try:
            return work(*arguments, **options)
        except DeviceError as error:
            give_up(error)
        except RuntimeError as error:
            if not _is_torch_full(error):
                raise
            give_up(DeviceError("of torch", "its memory is too small for this job"))
        return work(*arguments, **options)

    return wrapped


def _is_torch_full(error: RuntimeError) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and (
        isinstance(error, torch.cuda.OutOfMemoryError) or "MPS backend out of memory" in str(error)
    )
