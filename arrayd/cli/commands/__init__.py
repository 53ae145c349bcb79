"""One module for each panel of the help. A command imports late, to keep `--help` quick."""
