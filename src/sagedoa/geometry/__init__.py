"""Arrays, angles, search regions and their grids."""
