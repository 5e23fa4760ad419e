"""The engine: it queues the writes of channels, stores them and publishes them."""
