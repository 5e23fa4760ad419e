"""Faults of raw samples, found and mended before the range FFT."""
