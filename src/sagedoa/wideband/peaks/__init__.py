"""Where the correlations between sensors peak, with no likelihood. Start at `finder.py`."""
