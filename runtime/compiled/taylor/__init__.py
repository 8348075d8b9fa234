"""Taylor's method, for ensembles of smooth models."""
