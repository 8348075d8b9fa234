"""Where each entry stands in the flat blocks that kernels and loops share.

Compiled code needs its sizes and offsets as plain integers. So a builder copies those that it uses into constants,
which its loop closes over: `FIRST_SWITCH = system.layouts.forcing.first_switch`.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType

CUBIC_TERMS = 4
"""The coefficients of one signal in one piece, from the constant term upwards."""


@dataclass(frozen=True)
class ForcingLayout:
    """`forcing`: all that a kernel reads besides the time, the state and the constants.

        controls | inputs | switches' levels | triggers' levels | instant | signals' slopes | event

    The controls and inputs together are the signals. A switch is a condition or a step function in a rate, and a
    trigger is the condition of an event. Their levels stay fixed during a step. Only a model with thresholds has the
    instant, which is the solver's resolution in time, and the slopes. The last entry numbers the present event.
    """

    signals: int
    first_switch: int
    first_trigger: int
    instant: int
    first_slope: int
    event: int
    size: int


@dataclass(frozen=True)
class LevelsLayout:
    """`due`: what the kernel `levels` writes. It holds the levels that the present time and state ask for.

        switches' levels | triggers' levels | switches' gaps

    A gap is the switch's event function: it passes through 0 where the switch flips.
    """

    switches: int
    triggers: int
    count: int
    """The number of levels: those of the switches and those of the triggers."""
    first_gap: int
    size: int


@dataclass(frozen=True)
class PieceLayout:
    """`piece`: the signals between two knots. Each is a constant plus a cubic in the time since the piece's start.

        start | each signal's cubic | each signal's constant

    The constants hold the constant controls, which can differ between runs.
    """

    start: int
    first_cubic: int
    first_constant: int
    size: int


@dataclass(frozen=True)
class Layouts:
    forcing: ForcingLayout
    levels: LevelsLayout
    piece: PieceLayout

    @staticmethod
    def of(module: ModuleType) -> Layouts:
        sizes = module.SIZES
        signals = sizes["controls"] + sizes["inputs"]
        switches = sizes["switches"]
        triggers = len(module.TRIGGERS)
        levels = switches + triggers
        first_constant = 1 + CUBIC_TERMS * signals
        forcing = ForcingLayout(
            signals=signals,
            first_switch=signals,
            first_trigger=signals + switches,
            instant=signals + levels,
            first_slope=signals + levels + 1,
            event=sizes["forcing"] - 1,
            size=sizes["forcing"],
        )
        return Layouts(
            forcing=forcing,
            levels=LevelsLayout(
                switches=switches, triggers=triggers, count=levels, first_gap=levels, size=levels + switches
            ),
            piece=PieceLayout(start=0, first_cubic=1, first_constant=first_constant, size=first_constant + signals),
        )
