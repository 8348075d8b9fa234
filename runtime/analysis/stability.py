"""The local stability of an equilibrium, from the eigenvalues of the Jacobian with conserved totals set aside.

An equilibrium is unstable if an eigenvalue has a positive real part, and stable if all have negative ones. It is
neutral if it lies on a continuum of equilibria that accounts for every zero eigenvalue. Otherwise it is undecided.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import zip_longest
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.analysis.on_thresholds import SlidingRates, rates_at_rest
from epiforge.runtime.steady.equations import EFFECT_OF_TRACE, TRACE, Rates, Totals, null_space
from epiforge.runtime.support.arrays import Array

Stability: TypeAlias = Literal["stable", "unstable", "neutral", "undecided"]
Spectrum: TypeAlias = NDArray[np.complex128]

_INFINITE_SLOPE = 1e100  # it stands for infinity, which the routines for eigenvalues refuse
_MAX_FINITE_SLOPE = 1e20  # a larger slope is an infinite one taken at a TRACE, such as that of sqrt(I)
_ROUNDING = 1e-13  # of the fastest rate, for an eigenvalue; of the largest flow, for a derivative

_MAX_FLAT_DIRECTIONS = 3  # that are tried for a continuum. If there is one, the first direction usually shows it.
_SHORT_WAY = 1e-3  # of the largest amount. At a bifurcation the rates there are near its square, far above rounding.
_NEWTON_STEPS = 8  # ample from so near a start


@dataclass(frozen=True)
class Root:
    """An equilibrium, with what its Jacobian says of it."""

    state: Array
    eigenvalues: Spectrum
    """The rightmost comes first."""
    stability: Stability
    isolated: bool
    """False if it is one of a continuum of equilibria."""
    endemic: bool
    on_threshold: bool = False
    """Whether thresholds hold it. Its eigenvalues are then those of the motion along them."""


def linearisation(rates: Rates, state: Array) -> Array:
    """The Jacobian, with finite entries. Its slopes by an empty compartment are those on the positive side."""
    jacobian = rates.jacobian(np.where(state == 0, TRACE, state))
    finite = np.nan_to_num(jacobian, posinf=_INFINITE_SLOPE, neginf=-_INFINITE_SLOPE)
    return np.where(np.abs(jacobian) < EFFECT_OF_TRACE, 0.0, finite)


def spectrum(matrix: Array) -> Spectrum:
    """The eigenvalues, with the rightmost first."""
    values = np.linalg.eigvals(matrix).astype(np.complex128)
    return values[np.lexsort((-values.imag, -values.real))]


def classify(rates: Rates, totals: Totals, state: Array) -> Root:
    """The eigenvalues and the stability of an equilibrium, which may rest on thresholds."""
    local_rates = rates_at_rest(rates, state)
    if not isinstance(local_rates, SlidingRates):
        return _classify_smooth(rates, totals, state)
    sliding = local_rates.sliding
    beside = sliding.resting_side(rates.padded(state))
    if beside is not None:
        # Nothing presses the state against the threshold, so it is the last of the equilibria on one side.
        return replace(_classify_smooth(rates, totals, beside[: rates.size]), state=state)
    root = _classify_smooth(local_rates, totals, state)
    # Each threshold brings an eigenvalue -kappa, which belongs to the method and not to the model.
    artificial = np.argsort(np.abs(root.eigenvalues + sliding.kappa))[: len(sliding.surface)]
    stability = "unstable" if sliding.repels else root.stability
    return replace(root, eigenvalues=np.delete(root.eigenvalues, artificial), stability=stability, on_threshold=True)


def _classify_smooth(rates: Rates, totals: Totals, state: Array) -> Root:
    jacobian = linearisation(rates, state)
    eigenvalues = spectrum(totals.reduced(jacobian))
    rounding = _ROUNDING * _fastest_rate(rates, state, jacobian, eigenvalues)
    eigenvalues.real[np.abs(eigenvalues.real) <= rounding] = 0
    on_imaginary_axis = int((eigenvalues.real == 0).sum())

    flat_directions = null_space(totals.bordered(jacobian))
    tried = flat_directions[:_MAX_FLAT_DIRECTIONS]
    isolated = not any(_has_neighbour(rates, totals, state, direction) for direction in (*tried, *-tried))

    stability: Stability
    if (eigenvalues.real > 0).any():
        stability = "unstable"
    elif not isolated and on_imaginary_axis <= len(flat_directions):
        stability = "neutral"
    elif not on_imaginary_axis:
        stability = "stable"
    else:
        stability = "undecided"
    return Root(state, eigenvalues, stability, isolated, endemic=bool(state[rates.infected].any()))


def _fastest_rate(rates: Rates, state: Array, jacobian: Array, eigenvalues: Spectrum) -> float:
    """The size of the terms from which the eigenvalues were computed."""
    speeds = [np.abs(eigenvalues), np.abs(jacobian.diagonal())]
    if len(rates.infected):
        # At R0 = 1 the Jacobian may be nothing but what is left of F - V, so V has a say in what counts as 0.
        _, V = rates.point.next_generation(rates.padded(state))
        speeds.append(np.abs(V.diagonal()))
    sizes = np.concatenate(speeds)
    return float(sizes[sizes < _MAX_FINITE_SLOPE].max(initial=0.0))


def _has_neighbour(rates: Rates, totals: Totals, state: Array, direction: Array) -> bool:
    """Whether there is another equilibrium a short way along a flat direction. At a bifurcation there is none.

    Newton's method seeks it with the same totals, in the plane at right angles to the direction.
    """
    step = direction * _SHORT_WAY * (np.abs(state).max() or rates.scale) / np.abs(direction).max()
    other = state + step
    for _ in range(_NEWTON_STEPS):
        values, jacobian = rates(other)
        if not np.isfinite(values).all() or not np.isfinite(jacobian).all():
            return False
        values[totals.pivots] = totals.weights @ (other - state)
        matrix = np.vstack([totals.bordered(jacobian), step / np.abs(step).max()])
        other = other - np.linalg.lstsq(matrix, np.append(values, 0.0))[0]
    return bool(np.abs(rates.values(other)).max() <= _ROUNDING * np.abs(jacobian).max() * np.abs(other).max())


def characteristic_polynomial(eigenvalues: Spectrum) -> list[Fraction]:
    """The coefficients of the characteristic polynomial, highest power first.

    They are multiplied out exactly, because they span many magnitudes.
    """
    coefficients = np.array([Fraction(1)])
    for value in eigenvalues[eigenvalues.imag >= 0].tolist():
        real = Fraction(value.real)
        imaginary = Fraction(value.imag)
        # A complex eigenvalue brings its conjugate with it.
        factor = [1, -2 * real, real**2 + imaginary**2] if imaginary else [1, -real]
        coefficients = np.convolve(coefficients, np.array(factor))
    return list(coefficients)


def routh_column(coefficients: list[Fraction]) -> list[float]:
    """The first column of Routh's array after its leading 1: ratios of successive Hurwitz minors. It ends at a 0."""
    upper = coefficients[::2]
    lower = coefficients[1::2]
    column = []
    while lower:
        column.append(float(lower[0]))
        if not lower[0]:
            break
        ratio = upper[0] / lower[0]
        next_row = [a - ratio * b for a, b in zip_longest(upper[1:], lower[1:], fillvalue=Fraction(0))]
        upper = lower
        lower = next_row
    return column
