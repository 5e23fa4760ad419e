"""The radar chain, as pure functions. `frame.py` takes a frame through its stages in order."""
