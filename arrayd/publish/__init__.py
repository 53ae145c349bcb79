"""Results to the outside: ZeroMQ sockets and bulletin formats."""
