"""The two narrowband likelihoods and their derivatives. Start at `fit.py`, which says what each supplies.

Equation numbers are those of Gong and Lyu (arXiv 2208.07510), counted in order.
"""
