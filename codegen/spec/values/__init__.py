"""The numbers of a spec, with a caller's overrides."""
