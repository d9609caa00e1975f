"""Arrays from files, and our own array file. Start at `array_file.py`."""
