"""The loops of stochastic runs: Gillespie's method and tau-leaping."""
