"""Kernels, which run compiled or as plain Python; small linear algebra; and threads. Start at `compile.py`.

Only this folder knows of Numba, and it imports Numba only when compiled code is wanted. Kernels, here and elsewhere,
never allocate: callers hand them named tuples of scratch arrays. Vectors are rows, positions are in wavelengths with
shape (3, sensors), and directions are unit vectors in the search region's own frame.
"""
