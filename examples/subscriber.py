"""Print arrayd's events with plain pyzmq, missing none and repeating none.

    python subscriber.py tcp://127.0.0.1:5556 tcp://127.0.0.1:5557 [LAST_SEQ]

PUB drops messages while either side is away. So this takes a live message only when it is the
next in sequence, and otherwise, and after any quiet second, asks the history socket.
"""

import json
import sys
from collections.abc import Iterator

import zmq


def fetch(history: str, since: int) -> Iterator[dict]:
    """The stored messages after `since`. It gives up if the daemon is away."""
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger = 0
        socket.connect(history)
        while True:
            socket.send_json({"since": since})
            page = socket.recv_json().get("messages") if socket.poll(5000) else None
            if not page:
                return
            yield from page
            since = page[-1]["seq"]


def messages(publish: str, history: str, seq: int) -> Iterator[dict]:
    live = zmq.Context.instance().socket(zmq.SUB)
    live.subscribe("")  # every topic, since they share one sequence
    live.connect(publish)
    while True:
        message = json.loads(live.recv_multipart()[1]) if live.poll(1000) else {}
        if message.get("seq") == seq + 1:
            seq += 1
            yield message
        elif "seq" not in message or message["seq"] > seq:  # health has no seq
            for stored in fetch(history, seq):
                seq = stored["seq"]
                yield stored


if __name__ == "__main__":
    publish, history, *last_seq = sys.argv[1:]
    for message in messages(publish, history, int(last_seq[0]) if last_seq else 0):
        if message["topic"].startswith("event."):
            fields = (message[name] for name in ("seq", "origin_time", "status", "site"))
            print(*fields, flush=True)
