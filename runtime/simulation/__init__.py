"""One deterministic run, the integrators that it tries in turn, and why a run fails."""
