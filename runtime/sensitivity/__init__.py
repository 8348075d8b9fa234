"""Global sensitivity analysis: designs, responses and indices."""
