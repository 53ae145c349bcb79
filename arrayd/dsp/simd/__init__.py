"""Vector types for numba, and the FFT that is written in them."""
