"""From what callers send to checked values. The service and `anmf.Channel` read it alike."""
