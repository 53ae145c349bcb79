"""A wave train, read as a whole: its first P, its later phases, and so its distance.

Every rise in the envelopes is measured, whether or not it was detected. Its size and its
slowness give the odds that it is an S wave of this P. Each way to name the phases then has a
probability, and the site tests and the associator both start from those.
"""
