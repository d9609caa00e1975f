"""What the estimators return, and how it prints. Start at `result.py`."""
