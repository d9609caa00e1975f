"""Recordings, arrays and tables, from files and to them. Start at `read.py`."""
