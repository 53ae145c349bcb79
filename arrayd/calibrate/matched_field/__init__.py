"""Matched-field calibration: the study, the update of its files, and its report."""
