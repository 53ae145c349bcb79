"""The demo's simulated ARCES, as a SeedLink server that keeps playing."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from arrayd.config.settings import Config
from arrayd.config.shipped import shipped
from arrayd.simulate import files
from arrayd.simulate.demo import DEMO_LENGTH_S, demo_scene
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import block_records

ROUNDS = 72
"""A day of data. The server holds all that it has played, so there has to be an end."""
_AHEAD_S = 10.0


@contextmanager
def live_demo(folder: Path, speed: float, **settings: Any) -> Iterator[Config]:
    """Start the server, and yield the config of a daemon on it, with these further settings."""
    scene = demo_scene(rounds=ROUNDS)
    files.write_stations(folder / "stations.csv", scene.geometry, scene.gain)
    ending = threading.Event()

    def keep_ahead(server: PlaybackServer) -> None:
        for block in scene.blocks(length_s=DEMO_LENGTH_S / 4):
            server.add(block_records([files.counts(block, scene.gain)]))
            while not ending.wait(0.05):
                if server.sent and server.wait_s(server.packets[-1]) < _AHEAD_S:
                    break
            else:
                return

    with PlaybackServer(speed=speed) as server:
        array = {"inventory": folder / "stations.csv", "source": server.url}
        given = {"version": 1, "arrays": {"ARCES": array}, "templates": [shipped("templates")]}
        threading.Thread(target=keep_ahead, args=(server,), name="simulator", daemon=True).start()
        try:
            yield Config.model_validate(given | settings)
        finally:
            ending.set()
