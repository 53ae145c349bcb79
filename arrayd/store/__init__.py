"""The state folder: all SQL, and the kept waveforms."""
