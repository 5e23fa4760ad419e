"""Detection and false alarms beside FFT CFAR. docs/reference/scoreboard.md explains the scenes."""
