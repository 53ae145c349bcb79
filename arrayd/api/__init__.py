"""The Python functions, and the one-off analyses behind the commands."""
