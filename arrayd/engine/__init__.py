"""Blocks to results, for one or several arrays. It has no clock, socket or file."""
