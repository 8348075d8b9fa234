"""The reproduction number in a periodic environment (Bacaer and Guernaoui, 2006; Wang and Zhao, 2008).

It is the r for which w' = (F(t)/r - V(t)) w neither grows nor decays over a period, with F and V taken along the
periodic disease-free solution.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from epiforge.errors import SolverError, SpecError
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction.cycle import TIGHT, cycle_from, last_instant
from epiforge.runtime.reproduction.disease_free import disease_free, everyone_susceptible, warn_of_unlisted
from epiforge.runtime.reproduction.r0 import linearised
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

_ACCURACY = 1e-7
_RUN_OUT = 1e-10  # of a population: ten times the tolerance of the run
_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_MIX = 0.25 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 6  # the commutator-free Magnus method of order 4


def require_period(runs: Runs, period: float) -> None:
    """The runs must cover two periods."""
    point = Point(runs)
    state = np.abs(runs.initial) + 0.1 * (np.abs(runs.initial).max() or 1.0)
    times = runs.start + period * (np.arange(200) * 0.6180339887 + 0.0123456) % period
    first, second = (np.array([point.rhs(state, t + shift) for t in times]) for shift in (0, period))
    compartments = slice(point.system.size("compartments"))
    if (np.abs(first - second) > 1e-6 * np.abs(first).max(axis=0))[:, compartments].any():
        raise SpecError(f"the model's rates do not repeat after {period:g}. Give their true period, or a time 'at'.")


def periodic_disease_free(runs: Runs, period: float) -> Array:
    """The state at the start from which the model, without infection, returns after one period."""
    point = Point(runs)
    stated = hasattr(point.module, "stated_disease_free")
    return cycle_from(runs, disease_free(point, quiet=True) if stated else everyone_susceptible(point), period)


def periodic_r0(runs: Runs, period: float) -> float:
    require_period(runs, period)
    runs = runs.starting(periodic_disease_free(runs, period), runs.start)
    warn_of_unlisted(Point(runs), runs.initial, None)
    return r0_of_cycle(runs, period)


def r0_of_cycle(runs: Runs, period: float) -> float:
    """The runs start on the disease-free cycle."""
    steps = simulate(runs, last_instant(runs, period), Tolerance(1e-6), traced=True).steps
    stops = np.unique([runs.start, *steps[1:][np.diff(steps) == 0], runs.start + period])
    pulses = {t: _pulse(runs, t, period) for t in stops[:-1].tolist()} if runs.system.module.TRIGGERS else {}
    grid = np.union1d(np.linspace(runs.start, runs.start + period, 65)[1:-1], np.append(steps, stops))
    previous = np.nan
    for _ in range(7):
        value = _root(runs, grid, pulses, previous)
        if abs(value - previous) <= _ACCURACY * 10 * value:
            return value
        previous, grid = value, np.union1d(grid, (grid[1:] + grid[:-1]) / 2)
    raise SolverError(f"the periodic reproduction number did not converge; the last estimate was {previous:.6g}")


def _pulse(runs: Runs, t: float, period: float) -> Array:
    """What the events at t, if any, do to a trace of infection."""
    infected, blink = list(runs.system.module.INFECTED), 1e-9 * period
    before = max(t - blink, runs.start)
    state = simulate(runs, np.array([before]), TIGHT).states[:, 0] if before > runs.start else runs.initial
    seeds = state + 1e-60 * np.eye(len(state))[infected]
    after = [simulate(runs.starting(seed, before), np.array([t + blink]), TIGHT).states[infected, 0] for seed in seeds]
    return 1e60 * np.array(after).T


def _normalised(matrices: Array) -> tuple[Array, Array]:
    sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True) + 1e-300
    return matrices / sizes, np.log(sizes)


def _exponentials(matrices: Array) -> tuple[Array, float]:
    """exp of each matrix, scaled so as not to overflow, and the sum of the logarithms of the scales.

    By scaling and squaring, all at once: SciPy's `expm` takes a stack one matrix at a time.
    """
    squarings = max(int(np.frexp(np.abs(matrices).sum(axis=1).max())[1]) + 2, 0)
    small, identity = matrices / 2.0**squarings, np.eye(matrices.shape[1])
    result, logarithm = identity + small / 12, 0.0
    for k in range(11, 0, -1):
        result = identity + small @ result / k
    for _ in range(squarings):
        result, sizes = _normalised(result @ result)
        logarithm = 2 * logarithm + sizes.sum()
    return result, logarithm


def _root(runs: Runs, grid: Array, pulses: dict[float, Array], guess: float) -> float:
    point, widths = Point(runs), np.diff(grid)
    nodes = (grid[:-1, None] + widths[:, None] * _GAUSS).ravel()
    states = simulate(runs, nodes, TIGHT).states.T
    # A compartment that has run out is left a rounding error to either side of 0.
    for members in map(list, point.module.POPULATIONS):
        amounts = states[:, members]
        states[:, members] = np.where(np.abs(amounts) > _RUN_OUT * amounts.sum(axis=1, keepdims=True), amounts, 0)
    samples = np.array([linearised(point, state, t) for state, t in zip(states, nodes, strict=True)])
    F, V = np.einsum("ab,k,kbmij->mkaij", _MIX, widths, samples.reshape(len(widths), 2, *samples.shape[1:]))

    def growth(log_r: float) -> float:
        factors, logarithm = _exponentials((F * np.exp(-log_r) - V).reshape(-1, *F.shape[-2:]))
        for t, pulse in pulses.items():
            factors[2 * np.searchsorted(grid, t)] @= pulse
        while len(factors) > 1:
            pairs = factors[1::2] @ factors[:-1:2]
            factors, sizes = _normalised(np.concatenate([pairs, factors[2 * len(pairs) :]]))
            logarithm += sizes.sum()
        return float(logarithm + np.log(np.abs(np.linalg.eigvals(factors[0])).max() + 1e-300))

    if growth(60.0) >= 0:
        raise SolverError("R0 is undefined: even without new infections, the infected compartments do not empty")
    low = high = float(np.log(guess)) if guess > 0 else 0.0
    stride = 1e-3 if guess > 0 else 0.5
    while growth(high) > 0:
        low, high, stride = high, high + stride, 2 * stride
    while growth(low) < 0:
        if low < -30:
            return 0.0
        low, high, stride = low - stride, low, 2 * stride
    return float(np.exp(brentq(growth, low, high, xtol=1e-10)))
