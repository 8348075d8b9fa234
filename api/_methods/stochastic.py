"""Runs in which individuals move one at a time, at random."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from epiforge._core.model import Core
from epiforge._module_cache import system_for
from epiforge._prepare.early_events import check_event_times
from epiforge._prepare.individuals import counted, refuse_if_told
from epiforge._prepare.signals import Controls
from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.errors import Problem, SpecError, unknown, warn
from epiforge.runtime.compiled.system import System
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from epiforge._results.stochastic import StochasticRuns
    from epiforge.runtime.compiled.stochastic.reaction_network import Network

METHODS = ("exact", "tau")
DEFAULT_EPSILON = 0.03
_LARGEST_RUN_SEED = 2**40  # a double holds every whole number far beyond this


class Stochastic(Core):
    def stochastic(
        self,
        runs: int,
        times: Moments | None = None,
        seed: int | None = None,
        *,
        method: str = "exact",
        epsilon: float | None = None,
        outputs: str | Sequence[str] | None = None,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
    ) -> StochasticRuns:
        """Runs in which each flow moves one individual at a time, at random, at its rate.

        `method` is "exact" (Gillespie's) or "tau" (tau-leaping, for large counts), where no count is expected to change
        by more than the share `epsilon`, 0.03 by default, in one leap. One seed gives one result, however the work is
        shared out. `outputs` is as in `ensemble`, and an array among the values has an entry for each run.
        """
        from epiforge._results.stochastic import StochasticRuns
        from epiforge.runtime.ensembles import stochastic

        refuse_if_told(self._spec.counting)
        count = _whole("runs", runs, 1)
        seed = secrets.randbits(48) if seed is None else _whole("seed", seed, 0)
        numbers = self._numbers(parameters, initial, controls)
        if numbers.runs not in (None, 1, count):
            raise SpecError(f"the arrays hold values for {numbers.runs:,} runs, but 'runs' is {count:,}")
        leap_size = _leap_size(method, epsilon)
        system, network, individuals = self._in_individuals(numbers, leaps=leap_size is not None)
        if self._spec.counting.seed:
            numbers = _seeded(numbers, self._values.parameters.offsets[self._spec.counting.seed], seed, count)
        chosen = None if outputs is None else self._quantities.outputs(outputs)
        summarised = any(output.summary in ("peak", "total") for output in (chosen or {}).values())
        moments = self._output_times(times, numbers, 500 if summarised else 100)
        every = replace(self._runs(numbers, controls, moments[-1]), count=count)
        check_event_times(self._values, numbers)
        kept = None if chosen is None else list(chosen.values())
        job = stochastic.Job(network, moments, kept, seed, leap_size, individuals)
        sample = stochastic.stochastic(replace(every, system=system), job, threads, executor)
        for doubt in stochastic.doubts(every, network, sample):
            warn(doubt)
        return StochasticRuns(self._quantities, self._owned(every), chosen, job, sample)

    def _in_individuals(self, numbers: Numbers, leaps: bool) -> tuple[System, Network, dict[int, Array]]:
        """The kernels and the jumps in counts, and the individuals in a unit of each state that is no count."""
        from epiforge._prepare.reaction_network import network_of

        counting = self._spec.counting
        if not counting.individuals and not counting.jumps:
            return self._system, self._network, {}
        model = counted(self._values, numbers)
        if leaps and model.wide_jumps:
            message = f"the method 'tau' moves single individuals, and the reaction '{model.wide_jumps[0]}' does more"
            raise SpecError(Problem(message, counting.place, "Use the method 'exact'."))
        network = network_of(model.spec, model.further_changes)
        return system_for(model.spec), network, model.individuals

    @cached_property
    def _network(self) -> Network:
        from epiforge._prepare.reaction_network import network_of

        return network_of(self._spec)


def _seeded(numbers: Numbers, entry: int, seed: int, count: int) -> Numbers:
    """Gives each run its own whole number in that entry of the vector, from the seed and the run's number alone."""
    columns = dict(zip(numbers.varying, numbers.columns, strict=True))
    columns[entry] = np.random.default_rng(seed).integers(_LARGEST_RUN_SEED) + np.arange(count, dtype=float)
    return replace(numbers, varying=tuple(columns), columns=tuple(columns.values()))


def _whole(name: str, value: int, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not (value >= least and value % 1 == 0):
        raise SpecError(f"'{name}' must be a whole number, {least} or more, not {value!r:.60}")
    return int(value)


def _leap_size(method: str, epsilon: float | None) -> float | None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if epsilon is None:
        return DEFAULT_EPSILON if method == "tau" else None
    if method != "tau":
        raise SpecError("'epsilon' goes with the method 'tau'")
    if not isinstance(epsilon, int | float) or not 0 < epsilon <= 0.1:
        raise SpecError("'epsilon' must be a number above 0, and at most 0.1")
    return float(epsilon)
