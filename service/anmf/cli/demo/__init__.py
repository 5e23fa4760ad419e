"""`anmf demo`."""
