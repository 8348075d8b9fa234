"""A model with time frozen: its conserved totals, its thresholds, and where it comes to rest."""
