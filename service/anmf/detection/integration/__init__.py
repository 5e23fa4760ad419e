"""Add up the maps of many frames along the paths that a target may take.

`sums.py` has one frame's step, and the other files its kernels. Maps here are bins × cells.
docs/reference/lasting.md has the method.
"""
