"""Compiling kernels before they are called, which lets every core share the work."""
