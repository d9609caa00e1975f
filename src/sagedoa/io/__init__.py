"""Files in and out. `recordings` reads samples, `arrays` sensors, and `rows` tables of results. Start at `files.py`."""
