"""The demo's simulated ARCES, as a SeedLink server that keeps playing."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from arrayd.config.settings import Config
from arrayd.config.shipped import shipped
from arrayd.simulate import files
from arrayd.simulate.demo import DEMO_LENGTH_S, demo_scenes
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import block_records

ROUNDS = 72
"""A day of data. The server holds all that it has played, so there has to be an end."""
_AHEAD_S = 10.0


@contextmanager
def live_demo(
    folder: Path, speed: float, with_apatity: bool = False, **settings: Any
) -> Iterator[Config]:
    """Start the server, and yield the config of a daemon on it, with these further settings."""
    scenes = demo_scenes(with_apatity, ROUNDS)
    inventories = {scene.geometry.name: folder / f"{scene.geometry.name}.csv" for scene in scenes}
    for scene, path in zip(scenes, inventories.values(), strict=True):
        files.write_stations(path, scene.geometry, scene.gain)
    ending = threading.Event()

    def keep_ahead(server: PlaybackServer) -> None:
        for blocks in zip(*(s.blocks(length_s=DEMO_LENGTH_S / 4) for s in scenes), strict=True):
            counts = [files.counts(b, s.gain) for b, s in zip(blocks, scenes, strict=True)]
            server.add(block_records(counts))
            while not ending.wait(0.05):
                if server.sent and server.wait_s(server.packets[-1]) < _AHEAD_S:
                    break
            else:
                return

    with PlaybackServer(speed=speed) as server:
        arrays = {
            name: {"inventory": path, "source": server.url} for name, path in inventories.items()
        }
        given = {"version": 1, "arrays": arrays, "templates": [shipped("templates")]}
        threading.Thread(target=keep_ahead, args=(server,), name="simulator", daemon=True).start()
        try:
            yield Config.model_validate(given | settings)
        finally:
            ending.set()
