"""Device code: Taichi functions and kernels. Private to Fieldtrace; reads no files and never imports `renderer`.

Every kernel takes the number of work items first and does nothing when that is zero, which lets the host compile
it apart from running it.
"""

from kernels.taichi_patches import importing

importing.install()
