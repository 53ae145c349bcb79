"""Solutions to events: location, magnitude, review, and the table of ids."""
