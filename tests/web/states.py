"""State folders for the tests of the page, the figures and the reviews."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import arrayd
from arrayd.config.shipped import shipped
from arrayd.simulate.demo import demo_scene
from arrayd.store.reader import StoreReader


def replayed(waveforms, folder):
    """Replay a recording that has its stations.csv beside it. Returns the state folder."""
    inventory = waveforms.with_name("stations.csv")
    list(arrayd.replay([waveforms], inventory, shipped("templates"), array="ARCES", state=folder))
    return folder


@cache
def demo_folder():
    """The simulated demo, replayed once for all tests: `recording/` and `state/`."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    replayed(demo_scene().write(folder / "recording"), folder / "state")
    return folder


def demo_state(tmp_path):
    """A copy that a test may change."""
    return Path(shutil.copytree(demo_folder() / "state", tmp_path / "state"))


def event_at(state, site):
    with StoreReader(state) as store:
        return next(event for event in store.latest("event") if event.site == site)
