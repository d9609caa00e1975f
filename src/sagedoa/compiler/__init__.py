"""Runs a kernel as plain Python or compiled, and keeps the compiled code. Start at `decorators.py`, then `entries.py`.

Only this folder knows of Numba, and it imports Numba only when compiled code is wanted.
"""
