"""Device code: Taichi functions and kernels. Private to Fieldtrace; reads no files and never imports `renderer`.

Every kernel takes the number of work items first and does nothing when that is zero, which lets the host compile
it apart from running it.
"""

import os

# Taichi reads both at import or start-up: no banner on our users' output, and no call home for a newer version.
os.environ.setdefault("ENABLE_TAICHI_HEADER_PRINT", "0")
os.environ.setdefault("TI_SKIP_VERSION_CHECK", "ON")
