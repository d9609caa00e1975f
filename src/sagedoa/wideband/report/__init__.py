"""Error bars and notes, and the result that carries them. Start at `result.py`."""
