"""The store, ZeroMQ and bulletin formats."""
