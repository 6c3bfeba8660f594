"""Makes Taichi's import quick and quiet, whenever it comes. This module does not import it."""

import importlib.util
import inspect
import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType


class _Finder:
    """Steps in once, for the package `taichi`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "taichi":
            return None
        sys.meta_path.remove(self)
        spec = importlib.util.find_spec(name)
        if spec and spec.loader:
            run = spec.loader.exec_module

            def run_quickly(module: ModuleType) -> None:
                # Each of Taichi's own decorators would search all loaded modules for its caller: a third of the time.
                getmodule = inspect.getmodule
                inspect.getmodule = lambda object, _filename=None: getmodule(object) if _filename is None else None
                try:
                    run(module)
                finally:
                    inspect.getmodule = getmodule

            spec.loader.exec_module = run_quickly  # type: ignore[method-assign]
        return spec


def install() -> None:
    # Taichi reads both at import or start-up: no banner on our users' output, and no call home for a newer version.
    os.environ.setdefault("ENABLE_TAICHI_HEADER_PRINT", "0")
    os.environ.setdefault("TI_SKIP_VERSION_CHECK", "ON")
    if "taichi" not in sys.modules:
        sys.meta_path.insert(0, _Finder())
