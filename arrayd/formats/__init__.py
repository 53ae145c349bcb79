"""Text, tables, times, YAML and XML, as people save them."""
