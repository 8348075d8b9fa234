"""What lanes and threads bring, and how near the ensemble comes to the core's peak rate of arithmetic."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from benchmarks.cases import SEASONAL, Case, cases
from benchmarks.ensembles import RUNS, WORK
from benchmarks.integrators import with_epiforge, with_odeint
from benchmarks.report import Table
from benchmarks.timing import fastest
from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import fill, in_lanes, lane, linear_combination
from epiforge.runtime.compiled.kernel import entry
from epiforge.runtime.compiled.ode.arguments import Outputs
from epiforge.runtime.compiled.primitives import scratch
from epiforge.runtime.compiled.taylor.fewest_products import ONE, RewrittenRates, rewrite_rates
from epiforge.runtime.compiled.taylor.horner import TIMES_AT_ONCE
from epiforge.runtime.compiled.taylor.integrate import NO_TURN_LIMIT, taylor
from epiforge.runtime.compiled.taylor.recurrences import ORDER
from epiforge.runtime.ensembles.solve import ensemble
from epiforge.runtime.runs import RunsByAddress
from epiforge.runtime.simulation.single import Tolerance

_CHAINS, _TURNS = 12, 2_000_000


def _multiply_and_add(factor: float, turns: int) -> float:
    """Independent chains of fused operations, all in registers."""
    chains = scratch(in_lanes(0.0), _CHAINS)
    fill(chains, factor, _CHAINS)
    for k in range(_CHAINS):
        chains[k] = chains[k] + k
    for _ in range(turns):
        linear_combination(chains, (1.0, factor), (chains, chains), _CHAINS)
    total = chains[0]
    for k in range(1, _CHAINS):
        total = total + chains[k]
    return lane(total, 0)


@cache
def _loop() -> Callable[[float, int], float]:
    return entry(_multiply_and_add, None, "multiply_and_add", "the peak rate")


def _peak() -> float:
    return 2 * WIDTH * _CHAINS * _TURNS / fastest(partial(_loop(), 1e-9, _TURNS))[0]


def _lanes(case: Case) -> dict:
    """The switch for lanes is not public."""
    model = case.model
    final = case.grid[-1:]
    sets = case.sets(RUNS)
    runs = model._runs(model._numbers(case.named(sets), None, None))
    solve = partial(ensemble, runs, final, None, Tolerance(), 1)
    error = case.error(lambda few: solve().values[:, : few.shape[1]])
    peer = with_odeint(case, final, case.tuned(partial(with_odeint, case, final), error)[0])
    wide, narrow, other = fastest(solve, partial(solve, lanes=False), partial(peer, sets[:, :64]), rounds=2)
    ratios = {"over no lanes": narrow / wide, "over odeint": other / 64 / (wide / RUNS)}
    return {"model": case.name, "error": error, "µs a run": 1e6 * wide / RUNS, **ratios}


def _on_two_threads(turns: int) -> None:
    other = threading.Thread(target=_loop(), args=(1e-9, turns // 2))
    other.start()
    _loop()(1e-9, turns // 2)
    other.join()


def _threads(case: Case) -> dict:
    """Beside a loop that shares nothing, which shows what the machine's second core is worth just then."""
    sets = case.sets(RUNS)
    row = {"model": case.name}
    pairs = {}
    for title, (outputs, wanted) in WORK.items():
        make = partial(with_epiforge, case, case.grid[outputs])
        rtol, _ = case.tuned(make, wanted)
        pairs[title] = [partial(make(rtol, threads), sets) for threads in (1, 2)]
    pairs["the machine"] = [partial(_loop(), 1e-9, 4 * _TURNS), partial(_on_two_threads, 4 * _TURNS)]
    seconds = fastest(*(call for pair in pairs.values() for call in pair), seconds=50, spell=0.15)
    return row | {title: seconds[2 * k] / seconds[2 * k + 1] for k, title in enumerate(pairs)}


def _operations(model: RewrittenRates) -> int:
    """In a step: the series, its value and slope at the step's end, the rates there, and two norms."""

    def at_order(k: int) -> int:
        total = 0
        for step in model.steps.values():
            pairs = zip(step.operands, step.weights, strict=False)
            costs = [1 if weight.name == "number" else 2 for operand, weight in pairs if operand != ONE or not k]
            total += sum(costs) - 1 if costs else 2 * k + 1
        return total

    return sum(map(at_order, range(ORDER))) + at_order(0) + len(model.rates) * (ORDER + 4 * ORDER - 2 + 10)


def _rate(case: Case, peak: float) -> dict:
    """The arithmetic of the steps, against the time of the whole call."""
    model = case.model
    sets = case.named(case.sets(RUNS))
    times = case.grid[-1:]
    runs = model._runs(model._numbers(sets, None, None))
    columns, states = RunsByAddress(runs), runs.system.states
    outputs = Outputs(np.append(times, [np.inf] * TIMES_AT_ONCE), np.arange(states), np.empty((states, RUNS, 1)), 0)
    settings = Tolerance().settings(0, case.end)
    integrate = runs.system.built(taylor, True)
    steps = WIDTH * integrate(columns.arguments, 0, RUNS, outputs, settings, np.empty(RUNS, np.uint8), NO_TURN_LIMIT)
    rate = steps * _operations(rewrite_rates(runs.system)) / fastest(partial(model.ensemble, sets, times, threads=1))[0]
    return {"model": case.name, "steps": round(steps / RUNS), "GFLOP/s": rate / 1e9, "% of peak": 100 * rate / peak}


def run(quick: bool) -> list[Table]:
    chosen, peak = cases(quick, SEASONAL), _peak()
    return [
        Table(
            f"Lanes: {RUNS:,} parameter sets, final state, default tolerances",
            list(map(_lanes, chosen)),
            at_least={"over no lanes": 4, "over odeint": 100},
            apart=(SEASONAL,),
        ),
        Table(
            "Two threads over one",
            list(map(_threads, chosen)),
            at_least=dict.fromkeys([*WORK, "the machine"], 1.8),
            apart=(SEASONAL,),
        ),
        Table(
            f"Arithmetic on final states, against a peak of {peak / 1e9:.0f} GFLOP/s in fused multiply-adds",
            [_rate(case, peak) for case in cases(quick)],
        ),
    ]
