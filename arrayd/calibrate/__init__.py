"""Ground truth to templates."""
