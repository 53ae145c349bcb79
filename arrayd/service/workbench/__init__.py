"""What an analyst works with: a store's settings, its waveforms, and the edits of its events."""
