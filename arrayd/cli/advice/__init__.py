"""What `arrayd init` writes and `arrayd check` says."""
