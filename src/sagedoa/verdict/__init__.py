"""How far a fit can be trusted: the count, error bars, bounds and notes. Start at `assess.py`."""
