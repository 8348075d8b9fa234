"""Many runs at once, deterministic or stochastic."""
