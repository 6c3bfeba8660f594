"""Runs a program on a stand-in for NVIDIA's driver, which executes Taichi's real PTX a thread at a time.

The stand-in is among the tools that FIELDTRACE_GPU_TOOLS names. Within such a program, `live_bytes` and `mark` ask it.
"""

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


class StandIn:
    def __init__(self, folder):
        """The folder keeps the PTX and its translations from run to run."""
        self.folder, self._script = folder, gpu_tools() / "with-cuda"
        subprocess.run(["bash", self._script, folder, "true"], check=True)
        (folder / "lib" / "libcuda.so").unlink()  # as on WSL

    def run(self, command, dry=False, **environment):
        """With `dry`, kernels are compiled and logged but not executed."""
        paths = [ROOT, ROOT / "tests" / "support", ROOT / "benchmarks"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))} | environment
        log = self.folder / "driver.log"
        log.unlink(missing_ok=True)
        whole = ["bash", self._script, *["--dry"] * dry, self.folder, *command]
        done = subprocess.run(whole, env=environment, capture_output=True, text=True)
        return Run(done.returncode, done.stdout, done.stderr, log.read_text().splitlines() if log.exists() else [])

    def call(self, function, *arguments, dry=False, **environment):
        """A function that imports all it needs itself. Its arguments and its result travel as JSON."""
        given = json.dumps(arguments, default=str)
        call = f"import json\nprint(json.dumps({function.__name__}(*json.loads({given!r}))))"
        script = self.folder / "program.py"
        script.write_text(textwrap.dedent(inspect.getsource(function)) + call)
        return self.run([sys.executable, script], dry, **environment)
