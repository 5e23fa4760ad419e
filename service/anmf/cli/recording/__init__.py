"""From a recording and its options to frames and a channel, for `replay` and `evaluate`."""
