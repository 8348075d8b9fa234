"""Discontinuities: what happens at a stop, crossings inside a step, and sliding along thresholds."""
