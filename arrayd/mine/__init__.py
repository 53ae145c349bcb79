"""Yield, triggering and source parameters."""
