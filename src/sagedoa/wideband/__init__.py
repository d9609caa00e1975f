"""Directions from sound, sonar, and radio whose band is wide for its array. Start at `estimate.py`."""
