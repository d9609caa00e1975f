"""An array's response, fitted from pilots in known directions. Start at `calibrate.py`."""
