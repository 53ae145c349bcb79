"""One module a command. Each imports the science late, so that `--help` is quick."""
