"""Readers of binary formats that any program may write."""
