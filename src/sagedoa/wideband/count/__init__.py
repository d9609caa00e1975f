"""How many sources there are, and which model suits them. Start at `count.py`."""
