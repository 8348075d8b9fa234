"""Runs the semantic cases of the SBML Test Suite. The status is 1 if a case is wrong or crashes.

The suite is not part of this repository. Give its folder `cases/semantic`:

    python -m tests.sbml_suite FOLDER
"""

import argparse
import collections
import enum
import multiprocessing
import os
import sys
import tempfile
import warnings
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import epiforge

# Machine code is never unloaded, so a process is replaced after this many cases.
CASES_PER_PROCESS = 50


class Verdict(enum.Enum):
    PASSED = "passed"
    REFUSED = "refused"
    NO_TIME_COURSE = "no time course"
    WRONG = "wrong"
    CRASHED = "crashed"


def main():
    parser = argparse.ArgumentParser("python -m tests.sbml_suite", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds a numbered folder for each case")
    parser.add_argument("--cases", type=int, nargs="+", help="only these numbers")
    parser.add_argument("--processes", type=int, default=os.cpu_count(), help="how many cases at once (all cores)")
    options = parser.parse_args()
    cases = sorted(path for path in options.folder.iterdir() if path.name.isdigit())
    if options.cases:
        cases = [case for case in cases if int(case.name) in options.cases]
    if not cases:
        parser.error(f"{options.folder} holds no such cases")

    counts = collections.Counter()
    context = multiprocessing.get_context("forkserver")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPIFORGE_GENERATED"] = cache
        with context.Pool(options.processes, maxtasksperchild=CASES_PER_PROCESS) as pool:
            for case, (verdict, reason) in zip(cases, pool.imap(judge, cases), strict=True):
                counts[verdict] += 1
                print(f"{case.name} {verdict.value}: {reason}".rstrip(": "), flush=True)
    print(", ".join(f"{counts[verdict]} {verdict.value}" for verdict in Verdict))
    return int(counts[Verdict.WRONG] + counts[Verdict.CRASHED] > 0)


def judge(case):
    """The verdict on the case in this folder, and its reason. The reason for a pass is any warning that it drew."""
    settings = _settings(case / f"{case.name}-settings.txt")
    if not settings["duration"]:
        return Verdict.NO_TIME_COURSE, ""
    newest_level = max(case.glob("*-sbml-l?v?.xml"))
    expected = pd.read_csv(case / f"{case.name}-results.csv", skipinitialspace=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", epiforge.EpiforgeWarning)
        try:
            mismatches = list(_mismatches(newest_level, settings, expected))
        except epiforge.EpiforgeError as error:
            return Verdict.REFUSED, " ".join(str(error).replace(str(newest_level), "").split())
        except Exception as error:
            return Verdict.CRASHED, repr(error)
    reasons = [*mismatches, *(f"warning: {warning.message}" for warning in caught)]
    return Verdict.WRONG if mismatches else Verdict.PASSED, "; ".join(reasons)


def _settings(path):
    pairs = (line.split(":", 1) for line in path.read_text().splitlines() if ":" in line)
    return {key.strip(): value.strip() for key, value in pairs}


def _names(listed):
    return [name.strip() for name in listed.split(",") if name.strip()]


def _mismatches(path, settings, expected):
    """A sentence for each variable that leaves the case's own tolerances."""
    start = float(settings["start"])
    end = start + float(settings["duration"])
    steps = int(settings["steps"])
    # Dividing last makes a round time exact, which matters where an event happens at an output time.
    times = start + (end - start) * np.arange(steps + 1) / steps
    run = _Run(path, times)
    amounts = _names(settings["amount"])
    for column, name in enumerate(_names(settings["variables"]), start=1):
        wanted = expected.iloc[:, column].to_numpy(float)
        found = run.variable(name, as_amount=name in amounts)
        is_close = np.isclose(found, wanted, float(settings["relative"]), float(settings["absolute"]), equal_nan=True)
        if not is_close.all():
            first = np.argmin(is_close)
            yield f"{name} at t = {times[first]:g} is {found[first]:.8g}, not {wanted[first]:.8g}"


class _Run:
    """A simulation of an SBML file, read by the ids of that file."""

    def __init__(self, path, times):
        self.model = epiforge.load(path).with_values(end=times[-1])
        self.trajectory = self.model.simulate(times)
        self.document = libsbml.readSBML(str(path))

    def variable(self, name, as_amount):
        species = self.document.getModel().getSpecies(name)
        if species is None:
            return self._symbol(name)
        compartment = self.document.getModel().getCompartment(species.getCompartment())
        is_amount = species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        if is_amount == as_amount:
            return self._symbol(name)
        size = self._symbol(compartment.getId())
        return self._symbol(name) * size if as_amount else self._symbol(name) / size

    def _symbol(self, name):
        """What an id means in the file's formulas."""
        for candidate in (name, f"{name}_"):
            if candidate in self.trajectory:
                return self.trajectory[candidate]
            if candidate in self.model.parameters:
                return np.full(len(self.trajectory.t), self.model.parameters[candidate])
        # An import leaves out a compartment of the constant size 1.
        if self.document.getModel().getCompartment(name) is not None:
            return np.ones(len(self.trajectory.t))
        raise LookupError(f"the import has nothing called {name}")


if __name__ == "__main__":
    sys.exit(main())
