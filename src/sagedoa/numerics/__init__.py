"""The arithmetic that kernels share: vector loops, small linear algebra, and threads. Start at `simd.py`.

Kernels, here and elsewhere, never allocate: callers hand them named tuples of scratch arrays. Vectors are rows,
positions are in wavelengths with shape (3, sensors), and directions are unit vectors in the search region's own frame.
"""
