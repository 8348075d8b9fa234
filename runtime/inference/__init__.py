"""Fitting a model to data by maximum likelihood.

    coordinates, noise, likelihood   The problem: what is searched, and what a point costs
    search, magnitudes               The optima: from several starts, and from a guess that is far off
    estimate, intervals, posterior   The result: the best optimum, its intervals, and plausible values for bands

A *value* is in the model's units, and a *point* is in the search's coordinates. A *cost* is minus the log-likelihood.
"""
