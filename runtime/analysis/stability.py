"""The local stability of an equilibrium, from the Jacobian with conserved totals set aside."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import zip_longest
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.analysis.on_thresholds import SlidingRates, rates_at_rest
from epiforge.runtime.steady.equations import TRACE, Rates, Totals, null_space
from epiforge.runtime.support.arrays import Array

Stability: TypeAlias = Literal["stable", "unstable", "neutral", "undecided"]
Spectrum: TypeAlias = NDArray[np.complex128]


@dataclass(frozen=True)
class Root:
    state: Array
    eigenvalues: Spectrum
    """The rightmost first."""
    stability: Stability
    isolated: bool
    endemic: bool
    on_threshold: bool = False
    """Whether thresholds hold it. Its eigenvalues are then those of the motion along them."""


def linearisation(rates: Rates, state: Array) -> Array:
    jacobian = rates(np.where(state == 0, TRACE, state))[1]
    return np.where(np.abs(jacobian) < 1e-60, 0.0, np.nan_to_num(jacobian, posinf=1e100, neginf=-1e100))


def spectrum(matrix: Array) -> Spectrum:
    values = np.linalg.eigvals(matrix).astype(np.complex128)
    return values[np.lexsort((-values.imag, -values.real))]


def classified(rates: Rates, totals: Totals, state: Array) -> Root:
    local = rates_at_rest(rates, state)
    if not isinstance(local, SlidingRates):
        return _classified(rates, totals, state)
    sliding = local.sliding
    if (beside := sliding.resting_side(rates.padded(state))) is not None:
        # Nothing presses the state against the threshold, so it is the last of those on one side.
        return replace(_classified(rates, totals, beside[: rates.size]), state=state)
    root = _classified(local, totals, state)
    # Each threshold brings an eigenvalue -kappa, which belongs to the method and not to the model.
    artificial = np.argsort(np.abs(root.eigenvalues + sliding.kappa))[: len(sliding.surface)]
    stability = "unstable" if sliding.repels else root.stability
    return replace(root, eigenvalues=np.delete(root.eigenvalues, artificial), stability=stability, on_threshold=True)


def _classified(rates: Rates, totals: Totals, state: Array) -> Root:
    jacobian = linearisation(rates, state)
    reduced = totals.reduced(jacobian)
    values = spectrum(reduced)
    # At R0 = 1 the Jacobian may be nothing but what is left of F - V, so V has a say in what counts as 0.
    exits = rates.point.next_generation(rates.padded(state))[1].diagonal() if len(rates.infected) else ()
    sizes = np.abs(np.concatenate([values, jacobian.diagonal(), exits]))
    rounding = 1e-13 * sizes[sizes < 1e20].max(initial=0.0)
    values.real[np.abs(values.real) <= rounding] = 0
    flat = null_space(totals.bordered(jacobian))
    isolated = not any(_continues(rates, totals, state, direction) for direction in (*flat[:3], *-flat[:3]))
    marginal = int((values.real == 0).sum())
    stability: Stability = "undecided"
    if (values.real > 0).any():
        stability = "unstable"
    elif not isolated and marginal <= len(flat):
        stability = "neutral"
    elif not marginal:
        stability = "stable"
    return Root(state, values, stability, isolated, bool(state[rates.infected].any()))


def _continues(rates: Rates, totals: Totals, state: Array, direction: Array) -> bool:
    """Whether there is another equilibrium a short way along a flat direction, as there is not at a bifurcation."""
    step = direction * 1e-3 * (np.abs(state).max() or rates.scale) / np.abs(direction).max()
    other = state + step
    for _ in range(8):
        values, jacobian = rates(other)
        if not np.isfinite(values).all() or not np.isfinite(jacobian).all():
            return False
        values[totals.pivots] = totals.weights @ (other - state)
        matrix = np.vstack([totals.bordered(jacobian), step / np.abs(step).max()])
        other = other - np.linalg.lstsq(matrix, np.append(values, 0.0))[0]
    return bool(np.abs(rates(other)[0]).max() <= 1e-13 * np.abs(jacobian).max() * np.abs(other).max())


def characteristic(eigenvalues: Spectrum) -> list[Fraction]:
    """The coefficients, highest power first. They are multiplied out exactly, because they span many magnitudes."""
    coefficients = np.array([Fraction(1)])
    for value in eigenvalues[eigenvalues.imag >= 0].tolist():
        a, b = Fraction(value.real), Fraction(value.imag)
        coefficients = np.convolve(coefficients, np.array([1, -2 * a, a * a + b * b] if b else [1, -a]))
    return list(coefficients)


def routh_column(coefficients: list[Fraction]) -> list[float]:
    """The first column of Routh's array after its leading 1: ratios of successive Hurwitz minors. It ends at a 0."""
    upper, lower, column = coefficients[::2], coefficients[1::2], []
    while lower:
        column.append(float(lower[0]))
        if not lower[0]:
            break
        ratio = upper[0] / lower[0]
        upper, lower = lower, [a - ratio * b for a, b in zip_longest(upper[1:], lower[1:], fillvalue=Fraction(0))]
    return column
