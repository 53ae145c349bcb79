"""Phase and site hypotheses, matched field and correlation."""
