"""One physical array gives one direction and one magnitude, however it is described."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import arrayd
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, parse_time
from arrayd.simulate.demo import arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Earthquake
from tests.ingest import descriptions as d

ORIGIN, RATE = parse_time("2020-06-01T10:00:00Z"), 40.0
START = ORIGIN - 90 * NS
SENSORS = tuple(replace(s, id=f"SY.{s.id}..BHZ", elevation_m=None) for s in arces().sensors[::3])


@cache
def motion():
    """East, north and up at each sensor, in nm/s."""
    level = [
        replace(s, id=s.id[:-1] + code, azimuth_deg=azimuth)
        for code, azimuth in (("E", 90.0), ("N", 0.0))
        for s in SENSORS
    ]
    geometry = ArrayGeometry("A", SENSORS, tuple(level), units="nm/s")
    source = Earthquake(geometry.reference.moved(120.0, 130.0), ORIGIN, magnitude=2.5)
    data = Scene(geometry, RATE, [source], seed=5).block(START, ORIGIN + 80 * NS).data
    return data.reshape(3, len(SENSORS), -1)[[1, 2, 0]].swapaxes(0, 1)


def measured(waveforms, inventory):
    """The first detection's direction, the event's ML, and the direction at one station alone."""
    messages = list(arrayd.replay(waveforms, inventory))
    first = next(m for m in messages if m.topic.startswith("detection"))
    event = next(m for m in messages if m.topic.startswith("event"))
    lone = arrayd.fk(waveforms, inventory, first["time"], 2.0, (2, 8), channels=SENSORS[0].station)
    return first["backazimuth_deg"], event["ml"], lone.backazimuth_deg


def recorded(mounting, gain):
    return [
        d.component(sensor, *one, gain(), ground, START, RATE)
        for sensor, ground in zip(SENSORS, motion(), strict=True)
        for one in mounting()
    ]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    components = recorded(lambda: [("BHZ", 0, -90), ("BHN", 0, 0), ("BHE", 90, 0)], lambda: 8.0)
    inventory = d.inventory(components, lambda c: [(None, None, d.response(8.0))])
    found = measured(d.miniseed(tmp_path_factory.mktemp("plain"), components), inventory)
    assert abs(turn_deg(found[0], 130)) < 5 and abs(turn_deg(found[2], 130)) < 10
    assert found[1] == pytest.approx(2.5, abs=0.3)
    return found


@pytest.mark.parametrize("seed", range(10))
def test_equivalent_descriptions_agree_in_direction_and_magnitude(seed, plain, tmp_path):
    rng = np.random.default_rng(seed)
    components = recorded(
        lambda: d.any_mounting(rng), lambda: rng.choice([-1, 1, 1]) * 10 ** rng.uniform(0.5, 1.5)
    )
    array_deg, ml, station_deg = measured(*d.FORMATS[seed % 5](tmp_path, components, rng))
    off = (
        abs(turn_deg(array_deg, plain[0])),
        abs(turn_deg(station_deg, plain[2])),
        abs(ml - plain[1]),
    )
    print("array {:.2f} degrees, station {:.2f} degrees, ML {:.2f}".format(*off))
    assert max(off[:2]) < 1 and off[2] < 0.05
