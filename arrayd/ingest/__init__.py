"""Sources to aligned blocks."""
