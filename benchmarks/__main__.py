"""Run the benchmarks, all or those named, and print one Markdown table for each."""

import argparse
import importlib
import os
import pkgutil
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

HERE = Path(__file__).parent
NAMES = [
    module.name
    for module in pkgutil.iter_modules([str(HERE)])
    if module.name != "harness" and not module.name.startswith("_")
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n### {name}\n\n| work | measured | target | peer or source | met |")
        print("| --- " * 5 + "|")
        for row in module.run():
            verdict = {True: "yes", False: "**no**", None: ""}[row.met]
            cells = (row.work, row.measured, row.target, row.peer, verdict)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
