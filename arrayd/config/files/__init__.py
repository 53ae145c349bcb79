"""Text, tables and YAML as people and their programs save them. It knows no settings."""
