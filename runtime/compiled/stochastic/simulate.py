"""The loop of a stochastic run. `layout.py` describes its records.

Flow j moves one individual at a time, as a Poisson process with the rate r[j]. The *hazard* is the integral of the
total rate over time. The next jump comes when the hazard reaches an exponential draw, and it belongs to flow j with a
chance in proportion to r[j]. The loop carries the hazard that is left, so a wait can be interrupted at any time.

A step is a wait for one jump (`waiting_time.py`) or a leap over many (`tau_leaping.py`). No step passes the *limit*,
which is the next output time or the next *stop*: a knot of a signal, a stop time of the model, or the end. At a stop,
and wherever a switch or a trigger changes, the run *restarts*: the levels are set anew and the events happen.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, flag_is_set
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.events.restart import MAX_EVENTS_AT_ONCE, restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.load_run import loader
from epiforge.runtime.compiled.ode.error_norm import FLOOR
from epiforge.runtime.compiled.primitives import allocate, inf, minimum, release, rint, scratch, view
from epiforge.runtime.compiled.stochastic.layout import MEMORY, NOT_FOUND, OUTCOME, SETTING, Run, Status
from epiforge.runtime.compiled.stochastic.reaction_network import Network, jumps
from epiforge.runtime.compiled.stochastic.rng import STREAM_WORDS, exponential, start_stream
from epiforge.runtime.compiled.stochastic.tau_leaping import leaper
from epiforge.runtime.compiled.stochastic.waiting_time import steady_wait, varying_wait
from epiforge.runtime.compiled.system import System, loop
from epiforge.runtime.support.arrays import Array, Positions

MAX_COUNT = 2.0**53  # beyond this, a float cannot hold every whole number

# Our numba target has no enums, so compiled code uses their values.
_DONE = Status.DONE.value
_NEGATIVE_RATE = Status.NEGATIVE_RATE.value
_UNDEFINED_RATE = Status.UNDEFINED_RATE.value
_OVERDRAWN = Status.OVERDRAWN.value
_OVERFLOWED = Status.OVERFLOWED.value
_UNDEFINED_STATE = Status.UNDEFINED_STATE.value
_STALLED = Status.STALLED.value
_CHATTERED = Status.CHATTERED.value
_EXHAUSTED = Status.EXHAUSTED.value

_FIRST_STEP = 1e-3  # of the horizon
_ROUNDING = 1e-6  # a rate this far below 0, relative to the run's scale, is 0: a sampled control is only so exact
_JUMPS_BETWEEN_LEAPS = 24  # single jumps after a leap was refused, because each attempt has a cost
_QUICK_RESTART = 1e5  # instants after the last restart
_MAX_QUICK_RESTARTS = 200  # in a row, with no jump or leap between them. A count may flip a switch at every jump.
# A run is hopeless if, after this share of the steps allowed, its pace would take it to this multiple of them.
_TRIAL_SHARE = 0.02
_HOPELESS_MULTIPLE = 50.0
# The limits are checked after about 2^20 units of work. A costly step counts as 2^3 plain ones.
_WORK_BITS = 20
_COSTLY_STEP_BITS = 3


class _Outputs(NamedTuple):
    """Where one run writes its states: values[:, run, k] is for times[k]."""

    times: Array
    kept: Positions
    values: Array
    run: int


def sampler(system: System, network: Network, RATES_VARY: bool, LEAPS: bool) -> Kernel:
    """RATES_VARY says whether the rates can change between jumps, and LEAPS whether the method is tau-leaping."""
    N = system.states
    CONST = system.const
    FLOWS = len(network.sources)
    FORCING = system.layouts.forcing.size
    PIECE = system.layouts.piece.size
    TRIGGERS = system.layouts.levels.triggers
    MEMORY_SIZE = len(MEMORY)
    load = system.built(loader, 1)
    start_run = _starter(system, network)
    run_to_end = _main_loop(system, network, RATES_VARY, LEAPS)

    @loop("the stochastic simulator")
    def sample(
        vector: Array,
        varying: Positions,
        columns: Array,
        knots: Array,
        cubics: Array,
        times: Array,
        kept: Positions,
        settings: Array,
        key: NDArray[np.uint64],
        first: int,
        out: Array,
        outcomes: Array,
    ) -> None:
        """Simulates a run for each of `columns`, into `out` (kept states, runs, times) and `outcomes`.

        The first five arguments are those of `Runs.arguments`. `times` and `knots` end with infinity. The runs are
        numbered from `first`, and a run's random numbers depend on `key` and its number alone.
        """
        initial = scratch(0.0, N)
        run = Run(
            x=scratch(0.0, N),
            forcing=scratch(0.0, FORCING),
            const=allocate(0.0, CONST),
            piece=scratch(0.0, PIECE),
            seen=scratch(0.0, TRIGGERS),
            rates=scratch(0.0, FLOWS),
            stream=scratch(key, STREAM_WORDS),
            memory=scratch(0.0, MEMORY_SIZE),
            instant=inlined_instant_of(settings[SETTING.start], settings[SETTING.end]),
        )
        runs = columns.shape[1]
        entries = view(varying, 0)
        for k in range(runs):
            load(view(vector, 0), entries, len(varying), view(columns, 0), runs, k, run.const, initial, run.forcing)
            start_stream(run.stream, view(key, 0), first + k)
            typical_rate = start_run(run, initial, settings[SETTING.end] - settings[SETTING.start])
            outcome = view(outcomes, k * outcomes.shape[1])
            run_to_end(run, view(settings, 0), typical_rate, knots, cubics, _Outputs(times, kept, out, k), outcome)
            if outcome[OUTCOME.status] == _EXHAUSTED or flag_is_set(view(settings, SETTING.cancel)):
                break
        release(run.const)

    return sample


def _starter(system: System, network: Network) -> Kernel:
    N = system.states
    SIGNALS = system.signals
    FIRST_CONSTANT = system.layouts.piece.first_constant
    is_count = np.isin(np.arange(N), network.counts)

    @inlined
    def start_run(run: Run, initial: Block, horizon: float) -> float:
        """Sets up a run whose values have been loaded. Returns the rate that would move everyone once in the run."""
        fill(run.piece, 0.0, FIRST_CONSTANT)
        copy(view(run.piece, FIRST_CONSTANT), run.forcing, SIGNALS)
        population = 1.0
        smallest = 1.0
        for i in range(N):
            amount = initial[i]
            if is_count[i]:
                amount = rint(amount)
                population += amount
            if amount:
                smallest = minimum(smallest, abs(amount))
            run.x[i] = amount
        memory = run.memory
        memory[MEMORY.step] = _FIRST_STEP * horizon
        memory[MEMORY.error_floor] = FLOOR * smallest
        memory[MEMORY.piece] = 0.0
        memory[MEMORY.last_restart] = -inf
        memory[MEMORY.quick_restarts] = 0.0
        return population / horizon

    return start_run


def _main_loop(system: System, network: Network, RATES_VARY: bool, LEAPS: bool) -> Kernel:
    HAS_LEVELS = system.layouts.levels.size > 0
    CHECK_MASK = _steps_between_checks(system, network, costly=RATES_VARY or LEAPS) - 1
    flow_rates = system.built(jumps, network).flow_rates
    levels_differ = system.built(jumps, network).levels_differ
    signals_at = system.built(restart).signals_at
    restart_run = _restarter(system, network)
    single_jump = _single_jumper(system, network, RATES_VARY)
    leap = system.built(leaper, network, RATES_VARY)
    out_of_range = system.built(_range_check, network)
    report_end = _reporter(system, network)

    @inlined
    def run_to_end(
        run: Run, settings: Block, typical_rate: float, knots: Array, cubics: Array, outputs: _Outputs, outcome: Block
    ) -> None:
        t = settings[SETTING.start]
        stop = t
        limit = t
        must_restart = True
        hazard = exponential(run.stream)
        status = _DONE
        starved = NOT_FOUND
        # For a literal 0, numba would compile the functions that receive these two counters a second time.
        written = int(0.0)
        steps = int(0.0)
        jumps_before_leap = 0
        while True:
            if must_restart:
                status, stop = restart_run(run, t, settings[SETTING.end], steps == 0, knots, cubics)
                if status != _DONE:
                    break
            if must_restart or t >= limit:
                written = _write_outputs(outputs, written, t, run.x)
                next_output = outputs.times[written]
                if next_output == inf:
                    break
                # An output at the time of an event shows the state after it.
                limit = next_output if next_output < stop - run.instant else stop
            if steps & CHECK_MASK == CHECK_MASK:
                if _must_give_up(settings, steps, t):
                    status = _EXHAUSTED
                if status == _EXHAUSTED or out_of_range(run.x) != NOT_FOUND:
                    break
            steps += 1

            if RATES_VARY:
                signals_at(t, run.piece, run.forcing)
            rates = flow_rates(t, run.x, run.forcing, run.const, run.rates)
            starved = max(starved, rates.starved)
            if not (rates.total < inf and rates.lowest >= -_ROUNDING * (rates.total + typical_rate)):
                status = _NEGATIVE_RATE if rates.total < inf else _UNDEFINED_RATE
                break
            if LEAPS and jumps_before_leap == 0:
                reached, hazard = leap(run, t, limit, hazard, settings[SETTING.epsilon])
                if reached > t:
                    run.memory[MEMORY.quick_restarts] = 0.0
                else:
                    jumps_before_leap = _JUMPS_BETWEEN_LEAPS
                t = reached
            else:
                t, hazard = single_jump(run, t, limit, hazard, rates.total)
                jumps_before_leap -= 1
                if hazard != hazard:
                    status = _STALLED
                    break

            must_restart = t >= stop
            if HAS_LEVELS:
                if RATES_VARY:
                    signals_at(t + run.instant, run.piece, run.forcing)
                must_restart = must_restart or levels_differ(t + run.instant, run.x, run.forcing, run.const)
        report_end(run, t, status, starved, outcome)

    return run_to_end


def _steps_between_checks(system: System, network: Network, costly: bool) -> int:
    """A power of 2, which is smaller for a larger model, so that a request to cancel is seen promptly."""
    bits = _WORK_BITS - (len(network.sources) + system.const).bit_length()
    if costly:
        bits -= _COSTLY_STEP_BITS
    return 1 << max(bits, 0)


@inlined
def _write_outputs(outputs: _Outputs, written: int, t: float, x: Block) -> int:
    """Writes the state for each output time up to t, and returns how many times are now written."""
    while outputs.times[written] <= t:
        for k in range(len(outputs.kept)):
            outputs.values[k, outputs.run, written] = x[outputs.kept[k]]
        written += 1
    return written


@inlined
def _must_give_up(settings: Block, steps: int, t: float) -> bool:
    max_steps = settings[SETTING.max_steps]
    start = settings[SETTING.start]
    too_slow = steps * (settings[SETTING.end] - start) > _HOPELESS_MULTIPLE * max_steps * (t - start)
    hopeless = steps > _TRIAL_SHARE * max_steps and too_slow
    give_up: bool = hopeless or steps > max_steps or flag_is_set(view(settings, SETTING.cancel))
    return give_up


def _restarter(system: System, network: Network) -> Kernel:
    DUE_SIZE = system.layouts.levels.size
    EVENT = system.layouts.forcing.event
    HAS_LEVELS = DUE_SIZE > 0
    HAS_EVENTS = system.layouts.levels.triggers > 0
    HAS_SIGNALS = system.signals > 0
    HAS_STOP_TIMES = system.size("stop_times") > 0
    between_steps = system.built(restart)
    signals_at = between_steps.signals_at
    load_piece = between_steps.load_piece
    arm_triggers = between_steps.arm_triggers
    settle_levels = between_steps.settle_levels
    next_event = between_steps.next_event
    apply_event = between_steps.apply_event
    next_stop_time = between_steps.next_stop_time
    round_counts = system.built(jumps, network).round_counts
    negative_count = system.built(jumps, network).negative_count

    @called
    def apply_events(run: Run, t: float) -> int:
        """Flips the switches, and lets the events happen to whole individuals. Returns a status."""
        due = scratch(0.0, DUE_SIZE)
        settle_levels(t + run.instant, run.x, run.forcing, run.const, due, True)
        if not HAS_EVENTS:
            return _DONE
        for _ in range(MAX_EVENTS_AT_ONCE):
            if not next_event(run.forcing, run.seen, True):
                return _DONE
            apply_event(t, run.x, run.forcing, run.const, True)
            round_counts(run.x, int(run.forcing[EVENT]), run.stream)
            if negative_count(run.x) != NOT_FOUND:
                return _OVERDRAWN
            settle_levels(t + run.instant, run.x, run.forcing, run.const, due, True)
        return _CHATTERED

    @inlined
    def restart_run(run: Run, t: float, end: float, is_start: bool, knots: Array, cubics: Array) -> tuple[int, float]:
        """Brings the signals, the switches and the events up to the time t. Returns a status, and the next stop."""
        memory = run.memory
        just_after = t + run.instant
        stop = end
        if HAS_SIGNALS and cubics.size:
            number = load_piece(just_after, memory[MEMORY.piece], view(knots, 0), view(cubics, 0), run.piece, True)
            memory[MEMORY.piece] = number
            stop = minimum(stop, knots[int(number) + 1])
            signals_at(just_after, run.piece, run.forcing)
        if HAS_LEVELS:
            if HAS_EVENTS and is_start:
                arm_triggers(t, run.instant, run.x, run.forcing, run.const, run.seen)
            status = apply_events(run, t)
            is_quick = t - memory[MEMORY.last_restart] < _QUICK_RESTART * run.instant
            memory[MEMORY.quick_restarts] = memory[MEMORY.quick_restarts] + 1.0 if is_quick else 0.0
            memory[MEMORY.last_restart] = t
            if memory[MEMORY.quick_restarts] > _MAX_QUICK_RESTARTS:
                status = _CHATTERED
            if status != _DONE:
                return status, stop
        if HAS_STOP_TIMES:
            stop = minimum(stop, next_stop_time(just_after, run.x, run.forcing, run.const))
        return _DONE, end if stop > end - run.instant else stop

    return restart_run


def _single_jumper(system: System, network: Network, RATES_VARY: bool) -> Kernel:
    wait = system.built(varying_wait if RATES_VARY else steady_wait, network)
    flow_rates = system.built(jumps, network).flow_rates
    choose_flow = system.built(jumps, network).choose_flow
    fire = system.built(jumps, network).fire
    signals_at = system.built(restart).signals_at

    @inlined
    def single_jump(run: Run, t: float, limit: float, hazard: float, total_rate: float) -> tuple[float, float]:
        """Waits, and makes the jump if it comes. Returns the time, and the hazard left: NaN if the wait stalled."""
        t, hazard = wait(run, t, limit, hazard, total_rate)
        if hazard == 0.0:
            if RATES_VARY:
                signals_at(t, run.piece, run.forcing)
                total_rate = flow_rates(t, run.x, run.forcing, run.const, run.rates).total
            if total_rate > 0.0:
                fire(run.x, choose_flow(run.rates, total_rate, run.stream), 1.0)
            hazard = exponential(run.stream)
            run.memory[MEMORY.quick_restarts] = 0.0
        return t, hazard

    return single_jump


def _range_check(system: System, network: Network) -> Kernel:
    N = system.states
    limits = np.where(np.isin(np.arange(N), network.counts), MAX_COUNT, inf)

    @inlined
    def out_of_range(x: Block) -> int:
        """A state that is NaN or too large, or NOT_FOUND."""
        found = NOT_FOUND
        for i in range(N):
            if not abs(x[i]) < limits[i]:
                found = i
        return found

    return out_of_range


def _reporter(system: System, network: Network) -> Kernel:
    N = system.states
    HAS_EVENTS = system.layouts.levels.triggers > 0
    is_count = np.isin(np.arange(N), network.counts)
    worst_flow = system.built(jumps, network).worst_flow
    negative_count = system.built(jumps, network).negative_count
    out_of_range = system.built(_range_check, network)

    @inlined
    def report_end(run: Run, t: float, status: int, starved: int, outcome: Block) -> None:
        """Writes the run's outcome. A state out of range explains any other failure, except that of an event."""
        culprit = out_of_range(run.x)
        if HAS_EVENTS and status == _OVERDRAWN:
            culprit = negative_count(run.x)
        elif culprit != NOT_FOUND:
            status = _OVERFLOWED if is_count[culprit] else _UNDEFINED_STATE
        elif status == _NEGATIVE_RATE or status == _UNDEFINED_RATE:  # noqa: SIM109  (`in` is slow to compile)
            # `worst_flow` is not inlined. It gets a copy, so that LLVM may keep the state itself in registers.
            x = scratch(0.0, N)
            copy(x, run.x, N)
            culprit = worst_flow(t, x, run.forcing, run.const)
        outcome[OUTCOME.status] = status
        outcome[OUTCOME.time] = t
        outcome[OUTCOME.culprit] = culprit
        outcome[OUTCOME.starved] = starved

    return report_end
