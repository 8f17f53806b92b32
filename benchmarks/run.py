"""Run the benchmarks named, or all, and print their tables. Each `bench_NAME.py` has `rows()`."""

import importlib
import sys
from pathlib import Path

# The synthetic surveys of the tests serve here too, and so do the tools that start QGIS.
sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("tests", "tools")]


def main(names: list[str]) -> int:
    files = sorted(Path(__file__).parent.glob("bench_*.py"))
    missed = 0
    for name in names or [file.stem.removeprefix("bench_") for file in files]:
        print(f"\n## {name}\n\n| Case | Measured | Target |\n|---|---|---|", flush=True)
        for row in importlib.import_module(f"bench_{name}").rows():
            missed += not row.met
            verdict = "" if row.met else " (**missed**)"
            print(f"| {row.case} | {row.measured} | {row.target}{verdict} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
