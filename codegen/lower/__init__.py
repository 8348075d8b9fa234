"""From a spec to the lines of its kernels. Read program.py first: it defines the form that every pass works on.

1. model.py turns the whole spec into one program. It converts each formula with expressions.py, which uses
   emptiness.py to restate some conditions, stop_times.py to find where the solver must stop, and hoist.py to move work
   out of the solver. triggers.py converts the conditions of events, and watched_gaps.py lists what the solver watches.
2. kernels.py chooses the inputs and outputs of each kernel. It extends a copy of the program with derivatives
   (differentiate.py) or with bounds over a step (enclosures.py, on top of intervals.py).
3. body.py writes the lines that compute those outputs, and printer.py writes each expression in them.
"""
