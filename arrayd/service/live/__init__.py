"""The daemon: its loop, its health and its life as a Unix service."""
