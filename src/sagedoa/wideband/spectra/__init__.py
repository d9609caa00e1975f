"""From samples to short-time spectra: opening them, the band, the transform. Start at `opening.py`."""
