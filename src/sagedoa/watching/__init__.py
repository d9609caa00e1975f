"""A run's rows on a live page in the browser. Start at `board.py`."""
