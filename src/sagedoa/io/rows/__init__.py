"""Tables of results: written safely, and read back. Start at `csv_text.py`."""
