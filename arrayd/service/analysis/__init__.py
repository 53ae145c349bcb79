"""One-off measurements on waveforms and catalogues that a user names."""
