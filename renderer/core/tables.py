"""Tables of formats, kinds of geometry and integrators name their code, so that only what a scene uses is imported."""

from importlib import import_module
from typing import Any


def load(entry: str) -> Any:
    """What "package.module:name" stands for, or the module itself for "package.module"."""
    module, _, name = entry.partition(":")
    return getattr(import_module(module), name) if name else import_module(module)
