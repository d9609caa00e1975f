"""Signals in time and frequency, each with its directions. Start at `scan.py`."""
