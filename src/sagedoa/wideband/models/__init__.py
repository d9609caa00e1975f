"""The sparse and the joint likelihood. Start at `model.py`, which says what each supplies."""
