"""How far a finished fit can be trusted: its record, error bars, bounds and notes. Start at `record.py`."""
