"""The way to a likelihood's global maximum: a grid, Newton steps, and moves between peaks. Start at `moves.py`."""
