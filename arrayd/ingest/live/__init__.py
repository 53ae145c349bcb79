"""Live data: a source delivers records, the buffer settles them, and the feed yields blocks."""
