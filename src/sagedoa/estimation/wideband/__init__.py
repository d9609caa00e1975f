"""Directions from wideband samples: sound, sonar, and radio whose band is wide for its array."""
