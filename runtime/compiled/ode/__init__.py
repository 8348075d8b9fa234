"""The adaptive integrator and its one-step methods."""
