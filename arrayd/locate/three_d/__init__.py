"""Inside a mine: a medium, paths through it, tables of their times, and hypocentres."""
