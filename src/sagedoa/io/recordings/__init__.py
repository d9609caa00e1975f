"""Samples from files and streams, a block at a time. Start at `read.py`, then `source.py`."""
