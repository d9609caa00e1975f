"""Sources over time. Start at `track.py`."""
