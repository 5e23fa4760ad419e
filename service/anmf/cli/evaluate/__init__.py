"""`anmf evaluate`."""
