"""Times epiforge beside its peers, and prints Markdown tables. The peers: pip install -e ".[peers,sbml,dask]"."""

from __future__ import annotations

import argparse
import importlib
import sys
import time

from benchmarks import timing
from benchmarks.report import machine

PARTS = ("ensembles", "cores", "calls", "control", "startup", "compiler", "scaling", "stochastic", "clusters")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("--quick", action="store_true", help="one model in place of all")
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine; says nothing of threads")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if options.cpu_time:
        timing.clock = time.process_time
    print(machine(), end="\n\n")
    status = 0
    for part in options.parts or PARTS:
        start = time.perf_counter()
        try:
            print(*importlib.import_module(f"benchmarks.{part}").run(options.quick), sep="\n\n", end="\n\n", flush=True)
            print(f"{part} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
        except ModuleNotFoundError as error:
            print(f"{part} was not run: it needs '{error.name}'", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
