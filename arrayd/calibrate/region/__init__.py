"""A catalogue and its waveforms to an array's own calibration."""
