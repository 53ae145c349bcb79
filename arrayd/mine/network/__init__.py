"""A mine's own network: triggers, picks, and their solutions in a 3-D model."""
