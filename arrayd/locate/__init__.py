"""Travel times in 1-D and 3-D, location and magnitude."""
