"""The records that the parts of the integration loop pass to each other. They exist in compiled code only.

A record costs nothing at run time: the parts are inlined, and LLVM then treats each field as a variable of its own.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.kernel import Block, Mask, Real


class Job(NamedTuple):
    """What all the runs of one call have in common."""

    start: float
    end: float
    instant: float
    """The resolution in time. See `events/instant.py`."""
    has_signals: bool
    """Whether any input or control varies in time."""
    knots: Block
    """The times at which the pieces of the signals start, followed by infinity."""
    cubics: Block
    """The coefficients of the signals, of shape (pieces, signals, 4)."""
    settings: Block


class Run(NamedTuple):
    """The memory of the present run, or of one run in each lane. `layout.py` gives the layouts that are named here."""

    x: Block
    """The state at the start of the step."""
    new: Block
    """The state at the end of the step."""
    error: Block
    """The estimate of the step's error in each state."""
    spare: Block
    """Room for one more state.

    LLVM keeps a small block in registers only if no `called` function receives it, and no loop indexes it at run time.
    So such code gets a copy of `x` in this block, and `x` stays in registers.
    """
    work: Block
    """The memory of the one-step method. It starts with the derivative at `x`, and then the derivative at `new`."""
    const: Block
    forcing: Block
    """In the `ForcingLayout`."""
    piece: Block
    """The present piece of the signals, in the `PieceLayout`."""
    seen: Block
    """For each trigger, the level up to which its events have happened."""
    levels_before: Block
    """The levels and gaps at the start of the step, in the `LevelsLayout`."""
    levels_after: Block
    kinks_before: Block
    """The gap of each kink at the start of the step."""
    kinks_after: Block
    search: Block
    """The state of the search for a flip. See `event_location.py`."""
    phases: Block
    """The state of the watch for deep troughs. See `near_extinction.py`."""


class Step(NamedTuple):
    """A step that is being tried."""

    t: Real
    h: Real
    """The length of the step. It is 0 in a lane whose run has ended."""
    end: Real
    """t + h, or exactly the target if the step lands."""
    lands: Mask
    """Whether the step was fitted to end at a target: a stop, or an output time if the method has no interpolant."""
