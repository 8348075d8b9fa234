"""The loops of optimal control: the forward and adjoint sweeps, and second derivatives."""
