"""Detection and false alarms beside FFT CFAR. docs/scoreboard.md explains the scenes."""
