"""Single runs and ensembles."""

import numpy as np

from ..case import TOLERANCE, Wrong, require, require_close
from ..description import PEOPLE, Unit
from ..formulas import bare
from ..reference import runs

# More than the eight lanes of one vector, so that some lanes take a second run.
_LANES = 11
# Up to eight output times, ensembles can use another method.
_FEW_TIMES = 4
# The manual has peaks and totals to about 1e-3.
_SUMMARY_TOLERANCE = 5e-3
_FINE_GRID = 20_001


def simulate(case):
    run = case.loaded.simulate(case.clock(case.times))
    case.compare("simulate", lambda output: run[output.key], case.expected)


def other_times(case):
    run = case.loaded.simulate().at(case.clock(case.times))
    case.compare("at", lambda output: run[output.key], case.expected)


def overrides(case):
    other = case.sibling(0)
    run = case.loaded.simulate(case.clock(other.times), **values_of(other))
    other.compare("simulate with overrides", lambda output: run[output.key], other.expected)


def ensemble_at_many_times(case):
    _lanes(case, case.times)


def ensemble_at_few_times(case):
    """The start is among them, so that an error is measured against more than an empty compartment."""
    _lanes(case, [case.times[0], *case.times[1 - _FEW_TIMES :]])


def ensemble_summaries(case):
    lanes = [case.sibling(number) for number in range(_LANES)]
    ensemble = case.loaded.ensemble(outputs=["peak(I)", "total(I)", "final(I)"], threads=1, **lane_values(lanes))
    last = lanes[-1]
    times = np.linspace(case.model.start, case.model.end, _FINE_GRID)
    infected = total(last, runs.solve(last.model, times), "I")
    summaries = {
        "peak(I)": (infected.max(), PEOPLE, _SUMMARY_TOLERANCE),
        "total(I)": (np.trapezoid(infected, times), Unit(people=1, time=1), _SUMMARY_TOLERANCE),
        "final(I)": (infected[-1], PEOPLE, TOLERANCE),
    }
    for name, (right, unit, tolerance) in summaries.items():
        allowed = case.units.convert(tolerance * max(right, infected.max()), unit)
        require_close(f"{name} of the last lane", ensemble[name][-1], case.units.convert(right, unit), allowed)


def total(case, expected, name):
    """The reference's values of a name, summed over its groups."""
    return sum(expected[output.flat] for output in case.outputs() if bare(output.key) == name)


def values_of(case):
    """The arguments `parameters` and `initial` that give a model this case's values."""
    model = case.scaled
    return {
        "parameters": {bare(name): item.value for name, item in model.parameters.items() if name not in model.dated},
        "initial": {bare(name): item.value for name, item in model.compartments.items()},
    }


def lane_values(cases):
    """Likewise, with one run for each case."""
    each = [values_of(case) for case in cases]
    return {
        argument: {name: np.array([values[argument][name] for values in each]) for name in mapping}
        for argument, mapping in each[0].items()
    }


def _lanes(case, times):
    """The first lane against the reference, and each of the others against a single run."""
    lanes = [case, *(case.sibling(number) for number in range(1, _LANES))]
    ensemble = case.loaded.ensemble(times=case.clock(times), threads=1, **lane_values(lanes))
    require(ensemble.ok.all(), f"the runs {np.flatnonzero(~ensemble.ok)} failed")
    for number, lane in enumerate(lanes):
        _lane(case.loaded, lane, times, lambda output, number=number: ensemble[output.key][number], number)


def _lane(loaded, lane, times, read, number):
    single = loaded.simulate(lane.clock(times), **values_of(lane))
    if number and _agree(lane, read, single):
        return
    # The reference settles which of the two is wrong, or finds that the run is too ill-conditioned to tell.
    expected = runs.solve(lane.model, times)
    lane.compare(f"lane {number}", read, expected)
    lane.compare(f"the single run of lane {number}", lambda output: single[output.key], expected)


def _agree(lane, read, single):
    # Definitions are left out, as they may report either side while the state slides.
    outputs = lane.outputs(lane.model.compartments, lane.model.cumulatives)
    expected = {output.flat: lane.units.convert_back(single[output.key], output.unit) for output in outputs}
    try:
        lane.compare("lane", read, expected, outputs)
    except Wrong:
        return False
    return True
