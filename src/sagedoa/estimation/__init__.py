"""Checks input, scales it, calls the kernels and builds results."""
