"""The delay and the direction of each path in a frequency response. Start at `estimate.py`."""
