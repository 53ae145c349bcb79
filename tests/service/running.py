"""What the tests of whole runs share."""

import socket


def content(messages):
    """What two equal runs agree on: the last content of each id."""
    return {m["id"]: {k: v for k, v in m.items() if k not in ("seq", "revision")} for m in messages}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
