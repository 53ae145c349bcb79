"""What the tests of whole runs share."""

import json
import multiprocessing
import os
import re
import signal
import socket
import time
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

from arrayd.cli.app import main
from arrayd.config.shipped import shipped
from arrayd.core.time import parse_time
from arrayd.formats.documents import dump_yaml
from arrayd.store.reader import StoreReader, time_of

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.service.warm"])
UNSETTLED = 480 * 10**9
"""For how long after its onset a lone arrival may still gain an S, in nanoseconds."""
PATIENCE_S = 200


def content(messages, before=None):
    """What two equal runs agree on: the last content of each id."""
    last = {m["id"]: m for m in messages}
    return {
        id: {name: value for name, value in m.items() if name not in ("seq", "revision")}
        for id, m in last.items()
        if before is None or time_of(m) < before
    }


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)
    return found


@dataclass
class Running:
    """The `arrayd` command in a process of its own."""

    process: multiprocessing.Process
    log_file: Path

    @property
    def log(self):
        return self.log_file.read_text()

    def until(self, condition):
        def checked():
            alive = self.process.is_alive()
            found = condition()
            assert found or alive, self.log
            return found

        return wait_for(checked)

    def logged(self, pattern):
        return self.until(lambda: re.search(pattern, self.log))

    def get(self, path):
        connection = HTTPConnection(self.logged(r"page: http://(\S+)\n")[1], timeout=PATIENCE_S)
        try:
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()
        finally:
            connection.close()

    def health(self):
        return json.loads(self.get("/healthz")[1])["arrays"]

    def reach(self, time):
        """Wait until every array is processed up to this time."""
        times = lambda: [array["time"] for array in self.health().values()]  # noqa: E731
        self.until(lambda: all(text and parse_time(text) >= time for text in times()))

    def send(self, number):
        os.kill(self.process.pid, number)

    def status(self):
        self.process.join(PATIENCE_S)
        return self.process.exitcode

    def stop(self):
        self.send(signal.SIGTERM)
        assert self.status() == 0 and "Traceback" not in self.log, self.log


@contextmanager
def running(folder, *arguments, environment=(), prepare=None):
    """Leaving the block is `kill -9`. `prepare` is first called in the new process."""
    log_file = folder / "log"
    log_file.write_text("")
    given = list(map(str, arguments)), log_file, dict(environment), prepare
    process = _FORKS.Process(target=_main, args=given)
    process.start()
    try:
        yield Running(process, log_file)
    finally:
        process.kill()
        process.join()


def _main(arguments, log_file, environment, prepare):
    with log_file.open("a") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.environ.update(environment)
    if prepare:
        prepare()
    main(arguments)


class Observatory:
    """A config in a folder, whose daemon may be started many times at the same endpoints."""

    def __init__(self, folder, arrays, **settings):
        self.folder, self.config = folder, folder / "arrayd.yaml"
        self.publish, self.history = (f"ipc://{folder / name}" for name in "ph")
        usual = {
            "version": 1,
            "arrays": arrays,
            "templates": [shipped("templates")],
            "state_dir": "state",
            "publish": self.publish,
            "history": self.history,
            "http": "127.0.0.1:0",
        }
        self.config.write_text(dump_yaml(usual | settings))

    def daemon(self, **options):
        return running(self.folder, "run", self.config, **options)

    def stored(self):
        with StoreReader(self.folder / "state") as store:
            return list(store.messages())
