"""Decodes a scene's images on the other cores, while the main thread parses its meshes."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import copy_context
from pathlib import Path
from typing import Any

import numpy as np

from renderer.io.images.pictures import read_texture_pixels

SUFFIXES = (".png", ".jpg", ".jpeg", ".tga")
"""Their decoders release the GIL, give no notices, and need no memory beside the result."""
MOST_THREADS = 8


@contextmanager
def decoding(
    paths: Iterable[Path], held: Mapping[Path, Any], found: dict[Path, np.ndarray]
) -> Iterator[Callable[[Path], np.ndarray]]:
    """Gives a function from any path to its pixels. It reads each once into `found`, and raises what reading raised."""
    wanted = [path for path in dict.fromkeys(paths) if path not in held and path not in found]
    wanted = [path for path in wanted if path.suffix.lower() in SUFFIXES]
    pool, pending = None, {}
    if len(wanted) > 1:
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS), "fieldtrace-images")
        pending = {path: pool.submit(copy_context().run, read_texture_pixels, path) for path in wanted}

    def pixels_of(path: Path) -> np.ndarray:
        if path in held:
            return held[path]
        if path not in found:
            found[path] = pending.pop(path).result() if path in pending else read_texture_pixels(path)
        return found[path]

    try:
        yield pixels_of
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
