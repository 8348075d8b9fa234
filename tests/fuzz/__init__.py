"""A hunt for wrong numbers: random small models, checked against an independent reference."""
