"""Processing a time again: when its data come late, or on demand."""
