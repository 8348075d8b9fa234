"""A hunt for wrong numbers: random small models, checked against an independent reference. See `python -m tests.fuzz -h`."""
