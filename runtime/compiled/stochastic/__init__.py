"""The compiled loops of stochastic runs: Gillespie's method and tau-leaping. `simulate.py` is the driver."""
