"""Checks epiforge on random models against an independent reference. The status is 1 if there is a finding."""

import argparse
import itertools
import math
import os
import sys
import tempfile
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from . import tally
from .case import Case
from .checks import CHECKS
from .generator import draw_features
from .hunt import Plan, hunt
from .spec import as_yaml


def main(arguments=None):
    options = _parser().parse_args(arguments)
    plan = Plan(tuple(options.values), tuple(options.checks), options.patience)
    seeds = range(options.first, options.first + options.count)
    if options.spec:
        for seed, value_set in itertools.product(seeds, plan.value_sets):
            case = Case.generate(seed, value_set)
            print(f"---\n# {', '.join(sorted(draw_features(seed)))}\n# {case.units}\n{as_yaml(case.scaled)}")
        return 0

    outcomes = []
    with tempfile.TemporaryDirectory() as cache:
        # The processes share the cores, so none of them needs threads for its linear algebra.
        os.environ.update(EPIFORGE_GENERATED=cache, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
        try:
            for of_seed in _outcomes(plan, seeds, options.processes, time.monotonic() + 60 * options.minutes):
                outcomes += of_seed
                print(tally.of_seed(of_seed), end="", flush=True)
        except KeyboardInterrupt:
            print("Interrupted.")
    print(tally.summary(outcomes))
    return int(any(outcome.is_finding for outcome in outcomes))


def _outcomes(plan, seeds, processes, deadline):
    """A list for each seed. Keeps each process busy with a seed, and starts none after the deadline."""
    waiting = itertools.takewhile(lambda _: time.monotonic() < deadline, seeds)
    with ThreadPoolExecutor(processes) as pool:
        running = {pool.submit(hunt, plan, seed) for seed in itertools.islice(waiting, processes)}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(hunt, plan, seed) for seed in itertools.islice(waiting, len(done))}
            for future in done:
                yield future.result()


def _parser():
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed (0)")
    parser.add_argument("--count", type=int, default=1000, help="how many seeds, each of which is one model (1000)")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no further seed after this long")
    parser.add_argument("--processes", type=int, default=os.cpu_count(), help="how many seeds at once (all cores)")
    parser.add_argument("--values", type=int, nargs="+", default=range(4), help="the sets of values (0 to 3)")
    parser.add_argument(
        "--checks", nargs="+", choices=CHECKS, default=[], metavar="CHECK", help=f"only these: {', '.join(CHECKS)}"
    )
    parser.add_argument("--patience", type=float, default=Plan.patience, help="seconds until a check has hung (300)")
    parser.add_argument("--spec", action="store_true", help="print the specs, and check nothing")
    return parser


if __name__ == "__main__":
    sys.exit(main())
