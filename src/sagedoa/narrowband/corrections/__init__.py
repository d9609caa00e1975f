"""What a fit can show to be wrong with a problem as it was posed. Start at `images.py`, the simplest.

A correction reads fitted problems, and yields those that it would change, posed anew. `solve.py` runs them.
"""
