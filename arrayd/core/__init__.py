"""Time, geometry, slowness, blocks, result records and errors."""
