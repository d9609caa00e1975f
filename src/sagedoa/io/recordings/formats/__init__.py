"""One file a format. Each opens its files as a `Source`; start at `raw.py`, the simplest."""
