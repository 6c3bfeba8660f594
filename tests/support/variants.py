"""Every kernel in every variant that ships, found by walking the package, and what `ptxas` makes of one."""

import importlib
import inspect
import itertools
import pkgutil
import re
import shutil
import subprocess
from dataclasses import dataclass

import numpy as np
from fixtures import unavailable

import kernels
from kernels.types import Variant
from kernels.world import EVERY_LOBE, Code

CODES = [Code(bits) for bits in range(16) if Code.MEDIA not in Code(bits) or Code.EXTRAS in Code(bits)]
CODES += [
    Code.EXTRAS | Code.FIELDS | Code.NEURAL | Code.FINISHES,
    Code.EXTRAS | Code.GLASS,
    Code.EXTRAS | Code.GLASS | Code.MEDIA,
]
CODES += [Code.EXTRAS | Code.GLASS | Code.MEDIA | Code.GLOW | EVERY_LOBE]
SUNLIT = Code.EXTRAS | Code.GLASS
"""It stands for the scenes that may have photons, which are those without media."""
EITHER = [False, True]
TEMPLATES = {
    "code": CODES,
    "in_waves": [False],
    "is_shared": [True],
    "dims": [Variant(dims) for dims in (1, 2, 3, 9, 12)],
    "width": [0, 2, 3, 4, 6, 8],
    **dict.fromkeys(["wants_gradient", "by_width", "upwards", "has_leaves", "own_widths", "has_photons"], EITHER),
}
"""The values that a template argument takes on a GPU, by its name."""


def _ships(kernel, templates):
    module, code = kernel.__module__, templates.get("code")
    if module == "kernels.integrators.guided":  # these three hold all the code that a guide meets
        if templates["has_photons"]:
            return code == SUNLIT
        return code in (CODES[0], Code.EXTRAS | Code.FIELDS | Code.CLOUDS, CODES[-1])
    if module == "kernels.integrators.photon_tracing":
        return code == SUNLIT
    if code is not None and code & EVERY_LOBE:  # one variant stands for all that materials can ask for
        return module == "kernels.integrators.fused"
    if code is not None and module == "kernels.integrators.staged":
        return Code.FIELDS in code
    return code is None or Code.MEDIA not in code or not module.startswith("kernels.radiosity")


def all_kernels():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(kernels.__path__, "kernels.")]
    return [
        value
        for module in modules
        for value in vars(module).values()
        if hasattr(value, "_primal") and value.__module__ == module.__name__
    ]


def all_variants():
    """Pairs of a kernel and its template arguments."""
    found = []
    for kernel in all_kernels():
        names = [kernel._primal.arguments[slot].name for slot in kernel._primal.template_slot_locations]
        choices = (
            dict(zip(names, values, strict=True)) for values in itertools.product(*map(TEMPLATES.__getitem__, names))
        )
        found += [(kernel, templates) for templates in choices if _ships(kernel, templates)]
    return found


def label(kernel, templates):
    return " ".join([f"{kernel.__module__}.{kernel.__name__}", *(f"{k}={int(v)}" for k, v in templates.items())])


def arguments_of(device, kernel, templates):
    """With no work to do."""
    import taichi as ti

    def argument(name, kind):
        if name in templates:
            return templates[name]
        if kind in (int, float):
            return kind(0)
        if kind.dtype is None:
            return device.zeros(1, np.float32, templates.get("width") if name == "buffer" else None)
        scalar = getattr(kind.dtype, "dtype", kind.dtype)
        return device.zeros(64, np.int32 if scalar == ti.i32 else np.float32, getattr(kind.dtype, "n", None))

    return [argument(name, each.annotation) for name, each in inspect.signature(kernel).parameters.items()]


@dataclass
class Assembled:
    registers: int
    spilled_bytes: int


def assemble(path):
    """For sm_86, as in the RTX 30 series."""
    if not shutil.which("ptxas"):
        unavailable("ptxas is not on the PATH; the package nvidia-cuda-nvcc has it")
    done = subprocess.run(["ptxas", "-v", "-arch=sm_86", path, "-o", "/dev/null"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    registers, spills = (
        list(map(int, re.findall(rf"(\d+) {what}", done.stderr))) for what in ("registers", "bytes spill")
    )
    return Assembled(max(registers), max(spills))
