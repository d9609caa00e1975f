"""Text tables as people save them, and the places that they hold. Start at `table.py`, then `positions.py`."""
