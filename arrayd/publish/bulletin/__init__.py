"""Stored events as bulletins: the entries, and a writer for each format."""
