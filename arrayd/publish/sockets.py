"""The PUB socket, and the set-up of every socket so that a dead peer costs little."""

import logging
import threading

import zmq

from arrayd.config.endpoints import is_local
from arrayd.core.errors import ArraydError, InputError, Problem
from arrayd.core.messages import Message
from arrayd.publish.curve import ClientKeys, ServerKeys

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 2048
"""Of one frame. ZeroMQ holds all the frames of a message before it shows us any."""
QUEUE = 10_000
"""Messages held for a subscriber that does not read. Further ones are dropped, never awaited."""
_LINGER_MS = 500


def bound(
    context: zmq.Context, kind: int, endpoint: str, keys: ServerKeys | None, queue: int
) -> zmq.Socket:
    """A listening socket that holds at most `queue` messages for each peer."""
    socket = _socket(context, kind, endpoint, keys)
    socket.maxmsgsize = MAX_REQUEST_BYTES
    socket.hwm = queue
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        cause = f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
        raise ArraydError(Problem(cause, "use a free port of this machine")) from None
    if keys is None and not is_local(endpoint):
        log.warning("%s is open to the network without encryption; see `curve`", endpoint)
    return socket


def connected(
    context: zmq.Context, kind: int, endpoint: str, keys: ClientKeys | None
) -> zmq.Socket:
    """A socket that connects, and reconnects, in the background."""
    socket = _socket(context, kind, endpoint, keys)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        cause = f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}"
        raise InputError(Problem(cause, "write it as tcp://HOST:PORT")) from None
    return socket


def _socket(
    context: zmq.Context, kind: int, endpoint: str, keys: ServerKeys | ClientKeys | None
) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = endpoint.startswith("tcp://[")
    # A peer that lost power closes nothing, and would otherwise be waited on for ever.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 30, 10, 3
    if keys:
        keys.secure(socket)
    return socket


class Publisher:
    """Sends each message as two frames: its topic, then its JSON. Threads may share it."""

    def __init__(self, context: zmq.Context, endpoint: str, keys: ServerKeys | None = None) -> None:
        self._socket = bound(context, zmq.PUB, endpoint, keys, QUEUE)
        self._lock = threading.Lock()
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def send(self, message: Message) -> None:
        frames = [message["topic"].encode(), message.to_json().encode()]
        with self._lock:
            if not self._socket.closed:
                self._socket.send_multipart(frames)

    def close(self) -> None:
        with self._lock:
            self._socket.close(_LINGER_MS)
