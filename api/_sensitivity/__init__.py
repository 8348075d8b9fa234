"""From a call of `sensitivity` or `uncertainty` to its result."""
