"""The search of each bin for its peak, and of each primary for several targets.

docs/reference/search.md describes it.
"""
