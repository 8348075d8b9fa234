"""The list of checks. Each takes a `Case`, and raises `Wrong`, or `Unsure` if the reference cannot judge."""

from collections.abc import Callable
from dataclasses import dataclass

from ..description import Trait
from . import analysis, control, inference, rewriting, runs, stochastic


@dataclass(frozen=True)
class Check:
    run: Callable
    # Compiling takes seconds, so a check that needs more code runs on the seeds that are multiples of this.
    # Checks that share their code have the same number, or a multiple of it.
    one_in: int = 1
    applies: Callable = lambda case: True
    # Whether it runs on every set of values. If not, it is slow even when compiled, or compiles for each set.
    repeats: bool = True


def _is_periodic(case):
    has_single_event = any(event.at and not event.every for event in case.model.events)
    return case.has(Trait.CYCLE) and not case.has(Trait.CLOCK) and not has_single_event


def _is_countable(case):
    """The fast exchange of a stiff model would take billions of jumps."""
    return not case.has(Trait.STIFF)


def _is_linear(case):
    return _is_countable(case) and not case.has(Trait.NONLINEAR)


def _has_groups(case):
    return bool(case.model.strata)


def _has_controls(case):
    return bool(case.model.controls)


def _is_quick_to_optimize(case):
    """With a threshold on the state, one optimisation can take minutes."""
    return _has_controls(case) and not case.has(Trait.THRESHOLD)


CHECKS = {
    "simulate": Check(runs.simulate),
    "other-times": Check(runs.other_times),
    "overrides": Check(runs.overrides),
    "controls": Check(control.given_controls, applies=_has_controls),
    "pickles": Check(rewriting.pickles, repeats=False),
    "r0": Check(analysis.r0),
    "r0-of-arrays": Check(analysis.r0_of_arrays),
    "periodic-r0": Check(analysis.periodic_r0, applies=_is_periodic),
    "disease-free": Check(analysis.disease_free),
    "critical-value": Check(analysis.critical_value, one_in=2, repeats=False),
    "ensemble-many-times": Check(runs.ensemble_at_many_times, one_in=3),
    "ensemble-few-times": Check(runs.ensemble_at_few_times, one_in=3),
    "ensemble-summaries": Check(runs.ensemble_summaries, one_in=3, repeats=False),
    "sensitivity": Check(inference.sensitivity, one_in=6),
    "equilibria": Check(analysis.equilibria, one_in=3),
    "elasticities": Check(analysis.elasticities, one_in=3),
    "bifurcation": Check(analysis.bifurcation, one_in=15, repeats=False),
    "order": Check(rewriting.order, one_in=6, repeats=False),
    "names": Check(rewriting.names, one_in=7, repeats=False),
    "groups-written-out": Check(rewriting.groups_written_out, one_in=4, applies=_has_groups),
    "numbers-in-place": Check(rewriting.numbers_in_place, one_in=8, repeats=False),
    "equations": Check(rewriting.equations, one_in=5),
    "sbml": Check(rewriting.sbml, one_in=9, repeats=False),
    "symbolic": Check(rewriting.symbolic, one_in=4),
    "stochastic-linear": Check(stochastic.linear_means, one_in=5, applies=_is_linear),
    "stochastic-exact": Check(stochastic.exact_means, one_in=5, applies=_is_countable, repeats=False),
    "stochastic-tau": Check(stochastic.leaping_means, one_in=5, applies=_is_countable, repeats=False),
    "fit": Check(inference.fit, one_in=7, repeats=False),
    "optimize": Check(control.optimize, applies=_is_quick_to_optimize, repeats=False),
    "strategies": Check(control.strategies, one_in=3, applies=_is_quick_to_optimize, repeats=False),
}
