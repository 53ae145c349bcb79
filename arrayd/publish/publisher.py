"""The PUB socket."""

import threading

import zmq

from arrayd.core.messages import Message
from arrayd.publish.curve import ServerKeys
from arrayd.publish.sockets import bound

QUEUE = 10_000
"""Messages held for a subscriber that does not read. It then misses some, and nobody waits."""
_LINGER_MS = 500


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
