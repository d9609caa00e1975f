"""Which model suits the sound, and how many sources it holds. Start at `choice.py`."""
