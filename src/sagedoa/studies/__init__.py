"""Simulation, Monte Carlo studies and the paper's experiments. Start at `run.py`."""
