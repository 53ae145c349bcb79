"""Simulated scenes for the step from detections to events: days with none, and a dense sequence."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.blocks import Block
from arrayd.core.geometry import Place
from arrayd.core.records import Event
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, ns
from arrayd.engine.engine import Engine
from arrayd.simulate.demo import DEMO_START, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Earthquake
from benchmarks.harness import Figure

_AFTERSHOCKS = Place(71.3, 19.6)
_LARGEST = 50


def events_of(
    blocks: Iterable[Block], names: Sequence[str], sites: Sequence[SiteTemplate] = ()
) -> list[Event]:
    """The last revision of each event that stands."""
    engine = Engine(Processing(), sites, names)
    results = [result for block in blocks for result in engine.feed([block])] + engine.finish()
    last = {each.id: each for each in results if isinstance(each, Event)}
    return [event for event in last.values() if event.exists]


def with_steady_source(block: Block, random: np.random.Generator) -> Block:
    """A machine, as loud as the noise at 2 to 6 Hz, from 323 degrees at 3.2 km/s."""
    samples = block.data.shape[1]
    hz = np.fft.rfftfreq(samples, 1 / block.rate_hz)
    band = (hz > 2) & (hz < 6)
    level = np.median(np.abs(np.fft.rfft(block.data[0] * np.hanning(samples))[band])) * 2
    spectrum = level * band * (random.normal(size=len(hz)) + 1j * random.normal(size=len(hz)))
    slowness = Slowness.from_direction(323.0, 3.2)
    early_s = block.geometry.offsets_km[:, :2] @ (slowness.east, slowness.north)
    hum = np.fft.irfft(spectrum * np.exp(2j * np.pi * hz * early_s[:, None]), samples)
    return Block(block.geometry, block.rate_hz, block.first, (block.data + hum).astype(np.float32))


@cache
def sequence(seed: int) -> tuple[Block, list[tuple[float, float]]]:
    """An hour with an earthquake every 5 to 10 s, and each one's origin in s and ML."""
    random, geometry = np.random.default_rng(seed), arces()
    origins_s = 600 + np.cumsum(random.uniform(5, 10, 480))
    sizes = np.minimum(1.5 + random.exponential(0.43, len(origins_s)), 4.0)
    span = DEMO_START, DEMO_START + ns(origins_s[-1] + 400)
    block = Scene(geometry, 40.0, [], seed, span=span).block()
    shapes = []
    for kind in range(6):  # a scene with a source, less the same scene without it
        scenes = ([Earthquake(_AFTERSHOCKS, DEMO_START, magnitude=1.5)], [])
        loud, quiet = (
            Scene(geometry, 40.0, s, kind).block(DEMO_START, DEMO_START + ns(300)) for s in scenes
        )
        shapes.append(loud.data - quiet.data)
    for origin_s, ml in zip(origins_s, sizes, strict=True):
        shape, first = shapes[random.integers(len(shapes))], round(origin_s * 40)
        block.data[:, first : first + shape.shape[1]] += shape * np.float32(10 ** (ml - 1.5))
    return block, list(zip(origins_s.tolist(), sizes.tolist(), strict=True))


def largest_found(seed: int) -> int:
    """Of the 50 largest, those with an event within 3 s and 60 km."""
    block, truth = sequence(seed)
    near = (
        e
        for e in events_of([block], ["ARCES"])
        if e.place and e.place.path_to(_AFTERSHOCKS)[0] < 60
    )
    origins_s = [(event.origin_time - DEMO_START) / NS for event in near]
    largest = sorted(truth, key=lambda each: -each[1])[:_LARGEST]
    return sum(any(abs(found - at) < 3 for found in origins_s) for at, _ in largest)


def run(quick: bool) -> Iterator[Figure]:
    hours, random = 1 if quick else 24, np.random.default_rng(1)
    scene = Scene(arces(), 40.0, [], 1, span=(DEMO_START, DEMO_START + ns(3600 * hours)))
    sites = load_templates([shipped("templates")])
    steady = (with_steady_source(block, random) for block in scene.blocks(length_s=3600))
    for name, blocks in ("noise", scene.blocks()), ("a steady coherent source", steady):
        yield Figure(
            f"events in {hours} h of {name}", len(events_of(blocks, ["ARCES"], sites)), at_most=0
        )
    for seed in range(1 if quick else 3):
        yield Figure(
            f"sequence {seed}: the largest that are found", largest_found(seed), "of 50", 45
        )
