"""Faulty channels: what shows before a fit, and which one disagrees after it. Start at `record.py`."""
