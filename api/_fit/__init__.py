"""From a table of observations to a fitted model."""
