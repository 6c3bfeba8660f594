"""How large a job may be, and whether it fits in the memory that is free. Checked before anything is allocated."""

import sys
from contextlib import suppress
from pathlib import Path

from renderer.core.problems import FormatError

MAX_TRIANGLES = 2**27
"""In a file, and in a scene without its instances. A slot of the BVH is a 31-bit number."""
MAX_POINTS = 2**28
"""In memory at once."""
BYTES_PER_TRIANGLE, BYTES_PER_POINT = 150, 50
"""The least that it takes to render a triangle, and to read a point."""
TEXT_EXPANSION = 3
"""The least that it takes to parse a byte of text."""
TRIFLE = 2**27
"""Bytes that are not worth asking the system about."""
CGROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.swap.max"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", None),
)


def free_memory() -> int:
    """In bytes, swap included, within the limits of the process and of its container."""
    import psutil

    swap, used = psutil.swap_memory().free, psutil.Process().memory_info()
    bounds = [psutil.virtual_memory().available + swap]
    for limit, swap_limit in CGROUPS:
        with suppress(OSError, ValueError):
            may_swap = swap and not (swap_limit and Path(swap_limit).read_text().strip() == "0")
            bounds.append(int(Path(limit).read_text()) + (swap if may_swap else 0) - used.rss)
    if sys.platform == "linux":
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            bounds.append(most - used.vms)
    return max(min(bounds), 0)


def check_memory(size: float, what: str) -> None:
    if size > TRIFLE and size > (free := free_memory()):
        raise FormatError(
            f"not enough memory for {what}: that takes {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} are free"
        )


def check_count(count: int, what: str, limit: int, bytes_each: float) -> None:
    if count > limit:
        raise FormatError(f"has {count:,} {what}, more than the limit of {limit:,}")
    check_memory(count * bytes_each, f"{count:,} {what}")


def check_triangles(count: int) -> None:
    check_count(count, "triangles", MAX_TRIANGLES, BYTES_PER_TRIANGLE)


def check_points(count: int) -> None:
    check_count(count, "points", MAX_POINTS, BYTES_PER_POINT)
