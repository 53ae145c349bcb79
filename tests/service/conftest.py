from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pytest

import arrayd
from arrayd.config.shipped import shipped
from arrayd.simulate.demo import demo_scene


@dataclass
class Recording:
    """A folder with ARCES's waveforms.mseed and stations.csv."""

    folder: Path

    @property
    def waveforms(self):
        return self.folder / "waveforms.mseed"

    @property
    def inventory(self):
        return self.folder / "stations.csv"

    @property
    def arguments(self):
        options = "--inventory", self.inventory, "--array", "ARCES"
        return "replay", self.waveforms, *options, "--templates", shipped("templates")

    def replay(self, **options):
        templates = shipped("templates")
        return arrayd.replay(self.waveforms, self.inventory, templates, array="ARCES", **options)

    @cached_property
    def messages(self):
        """What a plain replay gives, which every other way to run is held to."""
        return list(self.replay())


@pytest.fixture(scope="session")
def arces(shared):
    return Recording(shared / "recordings" / "arces_2019")


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    return Recording(demo_scene().write(tmp_path_factory.mktemp("simulated")).parent)
