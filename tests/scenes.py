"""Simulated scenes through the engine, for the tests of detection and identification."""

from functools import cache

import numpy as np

from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.records import Detection, Event
from arrayd.core.time import NS, ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.simulate.demo import arces
from arrayd.simulate.scene import Scene

T0 = parse_time("2024-03-15T09:00:00Z")
ARCES = arces()


def at(seconds):
    return T0 + ns(seconds)


def seconds(time):
    return (time - T0) / NS


@cache
def shipped_sites():
    return load_templates([shipped("templates")])


def scattered_array(aperture_km, sensors, kind="seismic"):
    random, centre = np.random.default_rng(sensors), Place(60.0, 20.0)
    radii = aperture_km / 2 * np.linspace(0.1, 1, sensors)
    places = [centre.moved(r, 137.5 * i + random.uniform(-20, 20)) for i, r in enumerate(radii)]
    return ArrayGeometry("X", tuple(Sensor(f"S{i:02}", p) for i, p in enumerate(places)), kind=kind)


def recorded(sources, start_s=-120, end_s=240, geometry=ARCES, rate_hz=40.0, **scene):
    return Scene(geometry, rate_hz, sources, **scene).block(at(start_s), at(end_s))


def results(blocks, sites=(), processing=None):
    """The detections, and the last revision of each event."""
    engine = Engine(processing or Processing(), sites, [blocks[0].geometry.name])
    out = [result for block in blocks for result in engine.feed([block])] + engine.finish()
    events = {result.id: result for result in out if isinstance(result, Event)}
    return (
        [result for result in out if isinstance(result, Detection)],
        sorted(events.values(), key=lambda event: event.origin_time),
    )
