"""Readers of the files of particular radars."""
