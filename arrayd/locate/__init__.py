"""Travel times and location: in 1-D models, in a mine's 3-D model, and worldwide."""
