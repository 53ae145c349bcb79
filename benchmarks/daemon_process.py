"""A real `arrayd run` on simulated ARCES, for the benchmarks that watch one."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import arrayd
from arrayd.config.shipped import shipped
from arrayd.core.time import iso
from arrayd.formats.documents import dump_yaml
from arrayd.publish.subscriber import Subscription
from arrayd.simulate import files
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.scene import Scene
from tests.service.running import free_port


@dataclass(frozen=True)
class Watched:
    process: subprocess.Popen[bytes]
    server: PlaybackServer
    messages: Subscription
    url: str
    state_dir: Path


@contextmanager
def watched_daemon(scene: Scene, **environment: str) -> Iterator[Watched]:
    """It has the shipped templates, a store on disk and its page, and waits for records."""
    with tempfile.TemporaryDirectory() as scratch, PlaybackServer() as server:
        folder = Path(scratch)
        files.write_stations(folder / "stations.csv", scene.geometry, scene.gain)
        config = {
            "version": 1,
            "arrays": {"ARCES": {"inventory": "stations.csv", "source": server.url}},
            "templates": [shipped("templates")],
            "state_dir": "state",
            "publish": f"ipc://{folder}/publish",
            "http": f"127.0.0.1:{free_port()}",
            "start": iso(scene.start),
        }
        (folder / "arrayd.yaml").write_text(dump_yaml(config))
        command = [sys.executable, "-m", "arrayd", "run", str(folder / "arrayd.yaml")]
        with (
            arrayd.subscribe(config["publish"]) as messages,
            subprocess.Popen(
                command, env=os.environ | environment, stderr=subprocess.DEVNULL
            ) as run,
        ):
            try:
                if messages.receive(120.0) is None:
                    raise RuntimeError("the daemon did not start")
                yield Watched(run, server, messages, f"http://{config['http']}", folder / "state")
            finally:
                run.kill()
