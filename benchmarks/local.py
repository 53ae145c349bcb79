"""The local-network mode on simulated tremors: four channels as in Besedina's mine, and 36."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from arrayd.config.earth import Origin
from arrayd.config.local import LocalSettings
from arrayd.config.processing import ArrayProcessing, Processing
from arrayd.core.blocks import Block
from arrayd.core.time import Time, parse_time
from arrayd.engine.engine import Engine
from arrayd.simulate.pulses import Tremor, mine_network, mine_recording, random_fault
from benchmarks.harness import Figure, cpu_seconds

_ORIGIN = Origin(latitude=51.3, longitude=37.5)
_SENSORS = [(66.3, 106.4, 300.0), (33.3, 53.4, 290.0), (0.0, 0.0, 300.0), (45.1, -14.5, 310.0)]
_SETTINGS = {
    "model": {
        "version": 1,
        "origin": _ORIGIN,
        "extent_m": {"x": [-500, 500], "y": [-500, 500], "z": [0, 600]},
        "layers": [{"top_m": 0, "vp_km_s": 5.57, "vs_km_s": 3.13}],
    },
    "notches_hz": {"T4": [(580, 740)]},
}


def events_in(recording: Block) -> int:
    """Through the engine, a second at a time, as the daemon feeds it."""
    local = ArrayProcessing(local=LocalSettings.model_validate(_SETTINGS))
    engine, step = (
        Engine(Processing(arrays={"mine": local}), (), ["mine"]),
        round(recording.rate_hz),
    )
    firsts = range(recording.first, recording.stop, step)
    fed = sum(len(engine.feed([recording.samples(first, first + step)])) for first in firsts)
    return fed + len(engine.finish())


def run(quick: bool) -> Iterator[Figure]:
    length_s, rng = 60 if quick else 600, np.random.default_rng(0)
    network, start = mine_network("mine", _ORIGIN, _SENSORS), parse_time("2019-07-06T10:00:00Z")
    # The paper's swarm began at one event in 7 s, and was down to one a minute in a quarter hour.
    for every_s in (7, 60):
        tremors = [
            Tremor(
                tuple(rng.uniform((-200, -200, 200), (200, 200, 400))),
                at,
                *rng.uniform((-2.2, 150), (-1.4, 500)),
            )
            for at in np.arange(3.0, length_s - 1, every_s)
        ]
        recording = mine_recording(network, _ORIGIN, tremors, start, length_s)
        note = f"simulated; {events_in(recording)} events from {len(tremors)} tremors"
        speed = length_s / cpu_seconds(partial(events_in, recording), 2, warm_up=False)
        name = f"4 channels at 10 kHz, an event every {every_s} s"
        yield Figure(name, speed, "x real time", at_least=50, note=note)
    yield _triaxial(20 if quick else 90, rng, start)


def _triaxial(length_s: int, rng: np.random.Generator, start: Time) -> Figure:
    corners = (-300, -300, 100), (300, 300, 500)
    network = mine_network("mine", _ORIGIN, [tuple(rng.uniform(*corners)) for _ in range(12)], True)
    tremors = [
        Tremor(
            tuple(rng.uniform(*corners)),
            at,
            rng.uniform(-2.2, -1.4),
            rng.uniform(150, 500),
            random_fault(rng),
        )
        for at in np.arange(3.0, length_s - 1, 1.5)
    ]
    recording = mine_recording(network, _ORIGIN, tremors, start, length_s, 4000.0)
    note = f"simulated; {events_in(recording)} events from {len(tremors)} tremors"
    speed = length_s / cpu_seconds(partial(events_in, recording), 2, warm_up=False)
    name = "12 three-component sensors at 4 kHz, an event every 1.5 s"
    return Figure(name, speed, "x real time", at_least=5, note=note)
