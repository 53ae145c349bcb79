"""The history socket, which serves stored messages by sequence number."""

import json
import logging
import threading
import time
from pathlib import Path
from typing import Any

import zmq
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from arrayd.core.messages import SCHEMA
from arrayd.publish.curve import ServerKeys
from arrayd.publish.sockets import bound
from arrayd.store.database import StoreError
from arrayd.store.reader import StoreReader

log = logging.getLogger(__name__)

PAGE = 500
"""The most messages in one reply."""
REQUESTS_PER_S = 200
"""From all clients together. A subscriber that is up to date makes one a second."""
MAX_SEQ = 2**63 - 1
MAX_FRAMES = 16
"""Of one request, with the envelopes that proxies add."""
_QUEUE = 8


class HistoryRequest(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")

    since: int = Field(ge=0, le=MAX_SEQ)
    limit: int = Field(default=PAGE, ge=0)


def answer(store: StoreReader, request: bytes) -> bytes:
    """The reply to one request."""
    try:
        asked = HistoryRequest.model_validate_json(request)
    except ValidationError:
        return _reply(error='bad request; send {"since": SEQ}, and if you like a "limit"')
    # Read first: every message up to it that has not been pruned is then among the rows or beyond.
    last_seq = store.last_seq
    bodies = store.bodies(asked.since, last_seq, min(asked.limit, PAGE))
    head = _reply(store=store.identity, last_seq=last_seq)
    # The bodies are JSON already, and parsing them would take the engine's time.
    return head[:-1] + f', "messages": [{",".join(bodies)}]}}'.encode()


def _reply(**fields: Any) -> bytes:
    return json.dumps({"schema": SCHEMA, **fields}).encode()


class HistoryServer:
    """Answers REQ and DEALER sockets from a thread and a store connection of its own."""

    def __init__(
        self, context: zmq.Context, endpoint: str, state_dir: Path, keys: ServerKeys | None = None
    ) -> None:
        self._socket = bound(context, zmq.ROUTER, endpoint, keys, _QUEUE)
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._store = StoreReader(state_dir)
        self._second = self._requests = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="history", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        with self._socket, self._store:
            while not self._closing.is_set():
                if self._socket.poll(100):
                    self._socket.send_multipart(self._reply_to_next())

    def _reply_to_next(self) -> list[bytes]:
        frames, count = [self._socket.recv()], 0
        while self._socket.rcvmore:
            frame, count = self._socket.recv(), count + 1
            frames += [frame] if count <= MAX_FRAMES else []
        if count <= MAX_FRAMES:
            return [*frames[:-1], self._answer(frames[-1])]
        envelope = frames[: frames.index(b"") + 1] if b"" in frames else frames[:1]
        return [*envelope, _reply(error=f"a request of over {MAX_FRAMES} frames; send one")]

    def _answer(self, request: bytes) -> bytes:
        second = int(time.monotonic())
        self._requests = self._requests + 1 if second == self._second else 1
        self._second = second
        if self._requests > REQUESTS_PER_S:
            return _reply(error=f"over {REQUESTS_PER_S} requests a second; ask again shortly")
        try:
            return answer(self._store, request)
        except StoreError as error:
            log.error("%s", error)
            return _reply(error="the store cannot be read; see the daemon's log")
