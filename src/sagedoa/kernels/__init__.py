"""Compiled numerics on plain arrays. Nothing here knows of files, text or user options.

Kernels never allocate: callers hand them named tuples of scratch arrays. Vectors are rows, positions are in
wavelengths with shape (3, sensors), and directions are unit vectors in the search region's own frame.
Equation numbers are those of Gong and Lyu (arXiv 2208.07510), counted in order.
"""
