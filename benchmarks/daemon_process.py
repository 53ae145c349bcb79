"""A real `arrayd run` on simulated ARCES, for the benchmarks that watch one."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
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
    history: str


def memory_mb(pid: int) -> float:
    """The sum of the peak resident sizes of a process and of its children that are running."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        children = " ".join(f.read_text() for f in Path(f"/proc/{pid}").glob("task/*/children"))
    except OSError:
        return 0.0
    peak = re.search(r"VmHWM:\s*(\d+)", status)
    own_mb = int(peak[1]) * 1024 / 1e6 if peak else 0.0
    return own_mb + sum(memory_mb(int(child)) for child in children.split())


@contextmanager
def watched_daemon(
    scene: Scene,
    settings: Mapping[str, object] | None = None,
    archive: Path | None = None,
    **environment: str,
) -> Iterator[Watched]:
    """It has the shipped templates, a store on disk and its page, and waits for records."""
    with tempfile.TemporaryDirectory() as scratch, PlaybackServer() as server:
        folder = Path(scratch)
        files.write_stations(folder / "stations.csv", scene.geometry, scene.gain)
        config = {
            "version": 1,
            "arrays": {
                "ARCES": {"inventory": "stations.csv", "source": server.url, "archive": archive}
            },
            "templates": [shipped("templates")],
            "state_dir": "state",
            "publish": f"ipc://{folder}/publish",
            "http": f"127.0.0.1:{free_port()}",
            "history": f"ipc://{folder}/history",
            "start": iso(scene.start),
            **(settings or {}),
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
                yield Watched(
                    run,
                    server,
                    messages,
                    f"http://{config['http']}",
                    folder / "state",
                    str(config["history"]),
                )
            finally:
                run.kill()
