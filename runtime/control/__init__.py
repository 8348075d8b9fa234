"""Optimal control. `optimize.py` is the driver, and `compiled/control/layout.py` states the discrete problem.

From the top down: `optimize` tries several starts, `refine` takes each optimum to finer grids, and `local` finds an
optimum on one grid, by `sweep` or `newton`. Those work on the function of the nodes that `transcription` provides.
"""
