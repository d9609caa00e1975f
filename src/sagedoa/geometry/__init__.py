"""Arrays, angles, search regions and steps within them. Start at `array.py`, then `region.py`."""
