"""YAML and tables to validated, frozen settings."""
