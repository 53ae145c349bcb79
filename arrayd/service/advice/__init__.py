"""Help with a config: writing a first one, and showing what one would do."""
