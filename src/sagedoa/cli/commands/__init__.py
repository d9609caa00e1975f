"""One file a command. Each parses, calls a public function, and prints; start at `estimate.py`."""
