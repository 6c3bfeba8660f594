"""Runs the benchmarks, and writes their results into docs/performance.md. All of them take about two hours.

    python benchmarks/figures.py                          # all
    python benchmarks/figures.py race run.rays --mesh a.obj

They need the `bench` extra.

A table there follows a comment that names a script of this folder and its benchmarks. Each benchmark runs in a process
of its own, and replaces its rows when it has ended.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import subjects

from renderer.io.writing import replacing

PAGE = subjects.ROOT / "docs" / "performance.md"
TABLE = re.compile(r"^<!-- (\w+): ([\w ]+) -->\n((?:\|.*\n)*)", re.M)
ON_EVERY_MESH = {"race.box", "race.environment", "run.frames", "run.rays", "distance_fields.fast", "points.tracing"}


def listed(page: str) -> list[str]:
    return [f"{script}.{name}" for script, names, _ in TABLE.findall(page) for name in names.split()]


def with_rows(page: str, benchmark: str, rows: list[list[str]]) -> str:
    script, name = benchmark.split(".")

    def table(found: re.Match[str]) -> str:
        if found[1] != script or name not in found[2].split():
            return found[0]
        groups = {group.split("`")[1]: group for group in re.findall(r"^\| `.*\n(?:\| \|.*\n)*", found[3], re.M)}
        groups[name] = f"| `{name}` " + "| ".join(f"| {case} | {result} |\n" for case, result in rows)
        body = "".join(groups.get(each, "") for each in found[2].split())
        return f"<!-- {script}: {found[2]} -->\n| Benchmark | Case | Result |\n|---|---|---|\n{body}"

    return TABLE.sub(table, page)


def measure(benchmark: str, meshes: list[Path]) -> bool:
    script, name = benchmark.split(".")
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "rows.json"
        words = [Path(__file__).with_name(f"{script}.py"), name, "--json", report, "--mesh", *meshes]
        if subprocess.call([sys.executable, *map(str, words)]):
            return False
        page = with_rows(PAGE.read_text(encoding="utf-8"), benchmark, json.loads(report.read_text())[name])
    with replacing(PAGE) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="scripts such as race, or benchmarks such as race.box")
    parser.add_argument("--mesh", nargs="+", type=Path, help="instead of the bunny and the public test models")
    arguments, known = parser.parse_args(), listed(PAGE.read_text(encoding="utf-8"))
    chosen = {name: [each for each in known if name in (each, each.split(".")[0])] for name in arguments.names or known}
    if unknown := [name for name, found in chosen.items() if not found]:
        parser.error(f"unknown benchmark {unknown[0]}; there are {', '.join(known)}")
    public = Path(os.environ.get("FIELDTRACE_DATA", "")) / "meshes" / "classic"
    others = [public / f"{name}.obj" for name in ("beetle", "fandisk", "spot", "suzanne", "teapot")]
    meshes = arguments.mesh or [subjects.BUNNY, *filter(Path.exists, others)]
    names = [name for found in chosen.values() for name in found]
    if failed := [name for name in names if not measure(name, meshes if name in ON_EVERY_MESH else meshes[:1])]:
        sys.exit(f"failed, and kept their rows: {', '.join(failed)}")


if __name__ == "__main__":
    main()
