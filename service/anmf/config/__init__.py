"""A channel's configuration: its fields, the preset, and where it may miss its rate."""
