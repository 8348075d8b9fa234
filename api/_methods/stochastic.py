"""Runs in which individuals move one at a time, at random."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epiforge import results
from epiforge._core.model import Core
from epiforge._docstrings import with_shared_options
from epiforge._module_cache import system_for
from epiforge._prepare.early_events import check_event_times
from epiforge._prepare.output_times import ensemble_intervals
from epiforge._prepare.signals import Controls
from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.errors import Problem, SpecError, unknown, warn, whole_number
from epiforge.runtime.compiled.system import System
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from epiforge.runtime.compiled.stochastic.reaction_network import Network

_METHODS = ("exact", "tau")
_DEFAULT_EPSILON = 0.03  # the value that Cao, Gillespie and Petzold (2006) use
_MAX_EPSILON = 0.1
_MAX_FRESH_SEED = 2**48
_MAX_RUN_SEED = 2**40  # a double holds every whole number far beyond this


class StochasticMethods(Core):
    @with_shared_options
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
    ) -> results.StochasticRuns:
        """Simulate runs in which each flow moves one individual at a time, at random, at its rate.

        One seed gives one result, however the work is shared out. An array among the values has an entry for
        each run.

        Args:
            runs: How many runs to make.
            $times
            $fresh_seed
            method: `"exact"` for Gillespie's method, or `"tau"` for tau-leaping, which is faster for large counts.
            epsilon: For tau-leaping, the share by which a count is expected to change in one leap, at most. The
                default is 0.03.
            $outputs
            $parameters
            $initial
            $controls
            $threads
            $executor

        Returns:
            `StochasticRuns`, in which `runs["I"]` has the shape (runs, times).

        Raises:
            SpecError: An initial value is not a whole number, or the model cannot be counted in individuals.
            SolverError: A run would take too many jumps.

        Example:
            >>> runs = epiforge.load("sir").stochastic(20, times=[0, 50], seed=1)
            >>> runs["I"].shape
            (20, 2)
        """
        from epiforge._prepare.individuals import refuse_if_told
        from epiforge.runtime.ensembles import stochastic

        counting = self._spec.counting
        refuse_if_told(counting)
        count = whole_number(runs, "runs", 1)
        seed = _checked_seed(seed)
        numbers = self._numbers(parameters, initial, controls)
        if numbers.runs not in (None, 1, count):
            raise SpecError(f"the arrays hold values for {numbers.runs:,} runs, but 'runs' is {count:,}")
        leap_size = _leap_size(method, epsilon)
        system, network, individuals = self._in_individuals(numbers, leaps=leap_size is not None)
        if counting.seed:
            numbers = _with_run_seeds(numbers, self._values.parameters.offsets[counting.seed], seed, count)
        by_label = None if outputs is None else self._quantities.outputs(outputs)
        kept = None if by_label is None else list(by_label.values())
        output_times = self._output_times(times, numbers, ensemble_intervals(kept))
        all_runs = replace(self._runs(numbers, controls, output_times[-1]), count=count)
        check_event_times(self._values, numbers)

        job = stochastic.Job(network, output_times, kept, seed, leap_size, individuals)
        sample = stochastic.sample_runs(replace(all_runs, system=system), job, threads, executor)
        for message in stochastic.sample_warnings(all_runs, network, sample):
            warn(message)
        return results.StochasticRuns(self._quantities, self._owned(all_runs), by_label, job, sample)

    def _in_individuals(self, numbers: Numbers, leaps: bool) -> tuple[System, Network, dict[int, Array]]:
        """The kernels and the jumps in counts, and the individuals in a unit of each state that is no count."""
        from epiforge._prepare.individuals import counted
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


def _checked_seed(seed: int | None) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(_MAX_FRESH_SEED))
    return whole_number(seed, "seed", 0)


def _with_run_seeds(numbers: Numbers, entry: int, seed: int, count: int) -> Numbers:
    """Gives each run its own whole number in that entry of the vector, from the seed and the run's number alone."""
    columns = dict(zip(numbers.varying, numbers.columns, strict=True))
    columns[entry] = np.random.default_rng(seed).integers(_MAX_RUN_SEED) + np.arange(count, dtype=float)
    return replace(numbers, varying=tuple(columns), columns=tuple(columns.values()))


def _leap_size(method: str, epsilon: float | None) -> float | None:
    """The checked epsilon of tau-leaping, or None for the exact method."""
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if epsilon is None:
        return _DEFAULT_EPSILON if method == "tau" else None
    if method != "tau":
        raise SpecError("'epsilon' goes with the method 'tau'")
    if not isinstance(epsilon, int | float) or not 0 < epsilon <= _MAX_EPSILON:
        raise SpecError(f"'epsilon' must be a number above 0, and at most {_MAX_EPSILON}")
    return float(epsilon)
