"""Positions from the directions that several stations see. Start at `locate.py`."""
