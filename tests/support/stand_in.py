"""Runs a program on a stand-in for NVIDIA's driver, which executes Taichi's real PTX a thread at a time.

The stand-in is among the tools that FIELDTRACE_GPU_TOOLS names. Within such a program, `live_bytes` and `mark` ask it.
"""

import contextlib
import ctypes
import inspect
import json
import os
import subprocess
import sys
import textwrap
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from fixtures import unavailable

ROOT = Path(__file__).parents[2]


def gpu_tools():
    folder = os.environ.get("FIELDTRACE_GPU_TOOLS")
    if not folder or not (Path(folder) / "with-cuda").is_file():
        unavailable("FIELDTRACE_GPU_TOOLS does not name the folder of tools that run GPU code without a GPU")
    return Path(folder)


def python_path():
    return os.pathsep.join(map(str, [ROOT, ROOT / "tests" / "support", ROOT / "benchmarks"]))


def script_calling(folder, function, arguments):
    """For a function that imports all it needs itself. Its arguments and its result travel as JSON."""
    given = json.dumps(arguments, default=str)
    call = f"import json\nprint(json.dumps({function.__name__}(*json.loads({given!r}))))"
    (script := folder / "program.py").write_text(textwrap.dedent(inspect.getsource(function)) + call)
    return script


def live_bytes():
    live = ctypes.CDLL("libcuda.so.1").mock_live
    live.restype = ctypes.c_size_t
    return live()


def mark(name):
    """Begin a section of the driver's log."""
    ctypes.CDLL("libcuda.so.1").mock_mark(name.encode())


@dataclass
class Run:
    status: int
    output: str
    errors: str
    log: list

    @property
    def result(self):
        """What the function returned."""
        assert self.status == 0, self.errors
        return json.loads(self.output.splitlines()[-1])

    def lines(self, section=None):
        """The driver's calls, each as a list of words: all, or those of the sections with this name."""
        current, found = None, []
        for words in map(str.split, self.log):
            current = words[1] if words[0] == "mark" else current
            found += [words] * (words[0] != "mark" and section in (None, current))
        return found

    def traffic(self, section=None):
        """The bytes of "h2d", "d2h", "args" and "alloc"."""
        totals = Counter()
        for kind, size, *_ in self.lines(section):
            totals[kind] += int(size) if kind in ("h2d", "d2h", "args", "alloc") else 0
        return totals


def _link_translations(source, target):
    """Each is named by a hash of its PTX."""
    for translation in source.glob("*.so"):
        with contextlib.suppress(FileExistsError):
            os.link(translation, target / translation.name)


class StandIn:
    def __init__(self, folder):
        """The folder keeps the PTX and its translations from run to run. The workers of a session share the latter."""
        self.folder, self._script = folder, gpu_tools() / "with-cuda"
        self._shared = folder.parents["PYTEST_XDIST_WORKER" in os.environ] / "translations"
        self._shared.mkdir(exist_ok=True)
        subprocess.run(["bash", self._script, folder, "true"], check=True)
        (folder / "lib" / "libcuda.so").unlink()  # as on WSL

    def run(self, command, dry=False, **environment):
        """With `dry`, kernels are compiled and logged but not executed."""
        environment = os.environ | {"PYTHONPATH": python_path()} | environment
        log = self.folder / "driver.log"
        log.unlink(missing_ok=True)
        whole = ["bash", self._script, *["--dry"] * dry, self.folder, *command]
        _link_translations(self._shared, self.folder)
        done = subprocess.run(whole, env=environment, capture_output=True, text=True)
        _link_translations(self.folder, self._shared)
        return Run(done.returncode, done.stdout, done.stderr, log.read_text().splitlines() if log.exists() else [])

    def call(self, function, *arguments, dry=False, **environment):
        return self.run([sys.executable, script_calling(self.folder, function, arguments)], dry, **environment)
