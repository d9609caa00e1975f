"""Files of named arrays, which may hold samples or positions. Start at `stored.py`."""
