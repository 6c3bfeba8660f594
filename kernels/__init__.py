"""Device code: Taichi functions and kernels. Private to Fieldtrace; reads no files and never imports `renderer`.

Every kernel takes the number of work items first and does nothing when that is zero, which lets the host compile
it apart from running it.
"""

import inspect
import os

# Taichi reads both at import or start-up: no banner on our users' output, and no call home for a newer version.
os.environ.setdefault("ENABLE_TAICHI_HEADER_PRINT", "0")
os.environ.setdefault("TI_SKIP_VERSION_CHECK", "ON")

# Each of Taichi's own decorators would search all loaded modules for its caller: a third of the time to import it.
_getmodule = inspect.getmodule
inspect.getmodule = lambda object, _filename=None: _getmodule(object) if _filename is None else None
try:
    import taichi  # noqa: F401
finally:
    inspect.getmodule = _getmodule
