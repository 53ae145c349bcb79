"""What an array has learnt of its region from a catalogue, applied to new arrivals."""
