"""How many sources there are: a test for independent signals, and one for further paths. Start at `count.py`."""
