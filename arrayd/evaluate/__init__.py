"""A run held against a reference bulletin, or against another run."""
