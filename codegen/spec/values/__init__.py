"""The numbers of a spec, with a caller's overrides. `evaluator.py` is the place to start."""
