"""Directions from narrowband snapshots: check, scale, solve, build a result. Start at `estimate.py`."""
