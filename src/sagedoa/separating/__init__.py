"""Each source's own signal, once the directions are known. Start at `separate.py`."""
