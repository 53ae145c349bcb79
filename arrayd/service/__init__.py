"""Source, engine, store and sinks wired together. What live and replay share lies here."""
