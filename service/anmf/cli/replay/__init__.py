"""`anmf replay`."""
