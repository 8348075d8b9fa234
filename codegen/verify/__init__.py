"""Checks formulas that were derived by hand against those derived from the model. verdicts.py is the driver.

1. claims.py reads the claims.
2. threshold.py and optimality.py set each claim beside the model's own formula at random points (points.py), which
   gives a `Comparison` (comparison.py).
3. Where the two agree, identity.py tries to prove it. Where they do not, diagnose.py names the likely slip and
   difference.py tidies their difference.
"""
