"""Where things that can be made again are kept."""

import os
from pathlib import Path


def cache_folder(name: str) -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fieldtrace" / name


def kernel_cache_folder() -> Path:
    return Path(os.environ.get("TI_OFFLINE_CACHE_FILE_PATH") or cache_folder("kernels"))
