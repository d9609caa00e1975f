"""The width of the tables that vector loops read."""

# Tables hold this many directions side by side, as planes of real and imaginary parts.
TILE = 64
