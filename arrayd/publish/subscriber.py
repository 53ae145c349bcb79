"""Receiving messages, with those that PUB dropped fetched from the history socket."""

import json
import logging
import time
from collections import deque
from collections.abc import Iterable
from os import PathLike
from typing import Any, Self

import zmq

from arrayd.config import endpoints
from arrayd.core.errors import Problem, Problems
from arrayd.core.messages import Message
from arrayd.publish.curve import ClientKeys
from arrayd.publish.history import MAX_SEQ
from arrayd.publish.sockets import connected

log = logging.getLogger(__name__)

_CHECK_S = 1.0
"""How often to ask the history. If the newest message is lost, no gap in `seq` shows it."""
_FIRST_PATIENCE_S = 2.0
_MAX_PATIENCE_S = 30.0


def subscribe(
    endpoint: str,
    topics: str | Iterable[str] = (),
    *,
    history: str | None = None,
    since: int | None = None,
    server_key: str | PathLike[str] | None = None,
    key: str | PathLike[str] | None = None,
) -> "Subscription":
    """Receive a running daemon's messages.

    Args:
        endpoint: The daemon's `publish` endpoint, such as "tcp://127.0.0.1:5556".
        topics: Prefixes, such as "event." or "detection.ARCES". By default, all.
        history: Its `history` endpoint. With it, messages come in order with no gap and no
            repeat, whichever side restarts.
        since: The last `seq` that you have dealt with, or 0 for all that is stored. By default,
            begin with the next message. It needs `history`.
        server_key: The daemon's public CURVE key file, if its sockets are encrypted.
        key: This subscriber's secret key file, if the daemon admits only listed clients.

    Returns:
        An endless iterator of messages. Each is a dict whose keys also read as attributes.

    Raises:
        InputError: An argument or a key file is faulty. A daemon that is not running is no error:
            the subscription waits for it.

    Example:
        >>> with arrayd.subscribe("tcp://127.0.0.1:5556", "event.") as messages:
        ...     for message in messages:
        ...         print(message.origin_time, message.site)
    """
    problems = Problems()
    endpoint = problems.converted(endpoints.endpoint, str(endpoint), "endpoint") or endpoint
    history = problems.converted(endpoints.endpoint, history, "history") or history
    if since is not None and history is None:
        problems.append(Problem("it needs the history endpoint", "give that too", field="since"))
    if since is not None and not (isinstance(since, int) and 0 <= since <= MAX_SEQ):
        problems.append(
            Problem(f"{since!r} is not a message's seq", "give 0 or more", field="since")
        )
    if key is not None and server_key is None:
        problems.append(Problem("it needs the daemon's public key", "give that too", field="key"))
    problems.refuse()
    keys = None if server_key is None else ClientKeys.read(server_key, key)
    prefixes = (topics,) if isinstance(topics, str) else tuple(topics or ())
    return Subscription(endpoint, prefixes or ("",), history, since, keys)


class Subscription:
    """An endless iterator of messages, which `subscribe` makes.

    It starts to connect as soon as it is made. Use it in a `with` block, or call `close`.
    """

    def __init__(
        self,
        endpoint: str,
        prefixes: tuple[str, ...],
        history: str | None,
        since: int | None,
        keys: ClientKeys | None,
    ) -> None:
        self._prefixes, self._history, self._keys = prefixes, history, keys
        self._seq = since
        self._store: str | None = None
        self._ready: deque[Message] = deque()
        self._context: zmq.Context = zmq.Context.instance()
        self._live = connected(self._context, zmq.SUB, endpoint, keys)
        # Numbers run across topics, so only a subscriber to them all can see a gap.
        for prefix in ("",) if history else prefixes:
            self._live.subscribe(prefix)
        self._asking = connected(self._context, zmq.REQ, history, keys) if history else None
        self._asked_at: float | None = None
        self._asked_since: int | None = None
        self._ask_at = 0.0
        self._behind = since is not None
        self._patience_s = _FIRST_PATIENCE_S
        self._ask_if_due()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        while (message := self.receive(timeout_s=3600.0)) is None:
            pass
        return message

    def receive(self, timeout_s: float) -> Message | None:
        """Wait for the next message.

        Args:
            timeout_s: How long to wait at most.

        Returns:
            The message, or None if none came in time.
        """
        deadline = time.monotonic() + timeout_s
        while not self._ready:
            self._step(min(max(deadline - time.monotonic(), 0.0), 0.1))
            if time.monotonic() >= deadline:
                break
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        """Close the sockets."""
        self._live.close()
        if self._asking:
            self._asking.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _step(self, wait_s: float) -> None:
        self._ask_if_due()
        poller = zmq.Poller()
        poller.register(self._live, zmq.POLLIN)
        poller.register(self._asking or self._live, zmq.POLLIN)
        readable = dict(poller.poll(round(wait_s * 1000)))
        if self._asking and self._asking in readable:
            self._take_reply(_parse(self._asking.recv_multipart()[-1]))
        elif self._live in readable:
            self._take_live(_parse(self._live.recv_multipart()[-1]))
        if self._asking not in readable:
            self._give_up_if_unanswered()

    def _take_live(self, message: Message) -> None:
        seq = message.get("seq")
        if "topic" not in message:
            log.warning("skipped a message that is not arrayd's")
        elif seq is None or self._history is None:
            self._offer(message)
        elif self._seq is None or seq == self._seq + 1:
            self._seq = seq
            self._offer(message)
        elif seq > self._seq:  # it is stored, so it will come again with those before it
            self._behind = True

    def _take_reply(self, reply: Message) -> None:
        self._asked_at, self._patience_s = None, _FIRST_PATIENCE_S
        self._ask_at, self._behind = time.monotonic() + _CHECK_S, False
        if "last_seq" not in reply:
            log.warning("%s: %s", self._history, reply.get("error", "this is no history socket"))
            return
        replaced, self._store = self._store not in (None, reply.store), reply.store
        if self._seq is None:
            self._seq = reply.last_seq
        elif replaced or (self._asked_since or 0) > reply.last_seq:
            log.warning("the daemon has another store than before: starting from its beginning")
            self._seq = 0
        elif self._asked_since is not None:
            self._take_page(reply.messages, reply.last_seq, self._seq)
        self._behind = self._seq < reply.last_seq

    def _take_page(self, page: list[dict[str, Any]], last_seq: int, seq: int) -> None:
        new = [Message(item) for item in page if item["seq"] > seq]
        self._seq = max(seq, page[-1]["seq"] if page else last_seq)
        if lost := self._seq - seq - len(new):
            log.warning("%d messages after seq %d are past the daemon's retention", lost, seq)
        for message in new:
            self._offer(message)

    def _offer(self, message: Message) -> None:
        if message["topic"].startswith(self._prefixes):
            self._ready.append(message)

    def _ask_if_due(self) -> None:
        now = time.monotonic()
        if self._asking and self._asked_at is None and (self._behind or now >= self._ask_at):
            self._asked_at, self._asked_since = now, self._seq
            self._asking.send_json(
                {"since": 0, "limit": 0} if self._seq is None else {"since": self._seq}
            )

    def _give_up_if_unanswered(self) -> None:
        """A request dies with the daemon that took it, and its REQ socket would wait for ever."""
        if not (self._asking and self._history and self._asked_at is not None):
            return
        if time.monotonic() - self._asked_at > self._patience_s:
            if self._patience_s == _FIRST_PATIENCE_S:
                log.warning("%s does not answer; still trying", self._history)
            self._asking.close()
            self._asking = connected(self._context, zmq.REQ, self._history, self._keys)
            # Longer each time, for a link too slow to carry a page in the time allowed.
            self._asked_at, self._patience_s = None, min(self._patience_s * 1.5, _MAX_PATIENCE_S)


def _parse(frame: bytes) -> Message:
    try:
        return Message(json.loads(frame))
    except (ValueError, TypeError, RecursionError):
        return Message()
