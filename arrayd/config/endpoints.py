"""Socket addresses. One that names no host means this machine's loopback."""

import ipaddress
import re
from typing import Annotated

from pydantic import BeforeValidator

_ADDRESS = re.compile(r"(?:(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]*):)?(?P<port>[0-9]{1,5})")


def split_address(text: object) -> tuple[str, int]:
    """The host and port of `HOST:PORT` or `PORT`. Port 0 is any free one. Raises ValueError."""
    match = _ADDRESS.fullmatch(str(text).strip())
    if not match or int(match["port"]) > 65535:
        raise ValueError(f"{text!r} is not an address; write HOST:PORT, as in 127.0.0.1:8080")
    host = (match["host"] or "localhost").strip("[]")
    return {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), int(match["port"])


def address(text: object) -> str:
    """`HOST:PORT` in full."""
    host, port = split_address(text)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def endpoint(text: object) -> str:
    """A ZeroMQ endpoint in full, from one or from an address. Raises ValueError."""
    if re.fullmatch(r"ipc://.+", str(text)):
        return str(text)
    try:
        return f"tcp://{address(str(text).removeprefix('tcp://'))}"
    except ValueError:
        raise ValueError(
            f"{text!r} is not a ZeroMQ endpoint; write tcp://127.0.0.1:5556 or ipc://PATH"
        ) from None


def is_local(text: str) -> bool:
    """Whether an address or endpoint can be reached from this machine only."""
    if text.startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(split_address(text.removeprefix("tcp://"))[0]).is_loopback
    except ValueError:
        return False


Address = Annotated[str, BeforeValidator(address)]
Endpoint = Annotated[str, BeforeValidator(endpoint)]
