"""Long studies whose conclusions the manual quotes. Each runs with `python -m`."""
