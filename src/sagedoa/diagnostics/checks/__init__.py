"""A small check for each warning, with its wording beside it. Start at `sources.py`, the simplest."""
