"""Source, engine, store and sinks wired together: the daemon and replay."""
