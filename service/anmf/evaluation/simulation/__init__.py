"""Simulated scenes. `radar.py` makes frames of them, and `ti_capture.py` raw samples."""
