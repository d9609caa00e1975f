"""Gong and Lyu's EM, MEM and SAGE (arXiv 2208.07510), whose equations are counted in order.

Start at `loop.py`, which is Algorithm 1. `steps.py` has the six algorithms' steps, and `beam.py` Algorithm 2.
"""
