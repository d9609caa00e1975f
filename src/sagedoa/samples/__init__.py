"""The data as users give it, checked and reduced to scaled covariances. Start at `problems.py`."""
