"""Events that no site claims."""
