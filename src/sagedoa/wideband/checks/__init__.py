"""What the plain beamformer and other settings say of a fit. Start at `causes.py`."""
