"""One study on simulated clutter in each file. `evaluation.runs` runs them."""
