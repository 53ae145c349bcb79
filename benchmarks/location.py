"""Simulated double blasts at Kovdor, seen by ARCES alone: how often are both located?"""

from collections.abc import Iterator, Sequence

import numpy as np

from arrayd.config.processing import Processing
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.geometry import Place
from arrayd.core.records import Event, Result
from arrayd.core.time import ns
from arrayd.engine.engine import Engine
from arrayd.simulate.demo import BIAS, DEMO_START, KOVDOR, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from benchmarks.harness import Figure
from benchmarks.templates import calibrated, shipped_sites

_WITHIN_KM, _WITHIN_S = 25.0, 3.0


def double_blasts(count: int, realistic: bool = False) -> Iterator[tuple[list[Blast], Block]]:
    """5 to 40 s apart, the second from half to twice the first, whose SNR is from 3 to 60."""
    bias = {} if realistic else BIAS["kovdor"]
    random = np.random.default_rng(53)
    for number in range(count):
        origin, snr = DEMO_START + ns(3600 * number), 3.0 * 20 ** random.uniform()
        later, ratio = origin + ns(random.uniform(5, 40)), 2 ** random.uniform(-1, 1)
        blasts = [
            Blast(KOVDOR, time, snr=size, bias=bias)
            for time, size in ((origin, snr), (later, snr * ratio))
        ]
        scene = Scene(arces(), 40.0, blasts, number, realistic=realistic)
        yield blasts, scene.block(origin - ns(90), origin + ns(190))


def results_of(block: Block, templates: Sequence[SiteTemplate]) -> list[Result]:
    engine = Engine(Processing(), templates, ["ARCES"])
    return engine.feed([block]) + engine.finish()


def tally(blasts: Sequence[Blast], results: Sequence[Result]) -> tuple[int, int]:
    """How many of the blasts were located, and how many events are none of them."""
    events = {each.id: each for each in results if isinstance(each, Event)}.values()
    near = [
        event
        for event in events
        if event.latitude is not None
        and event.longitude is not None
        and KOVDOR.path_to(Place(event.latitude, event.longitude))[0] < _WITHIN_KM
    ]
    located = sum(
        any(abs(event.origin_time - blast.origin_time) < ns(_WITHIN_S) for event in near)
        for blast in blasts
    )
    return located, len(events) - located


def run(quick: bool) -> Iterator[Figure]:
    count, templates = (
        10 if quick else 100,
        calibrated([s for s in shipped_sites() if s.site == "kv1"], 12),
    )
    tallies: dict[str, list[tuple[int, int]]] = {"no templates": [], "a calibrated template": []}
    for blasts, block in double_blasts(count, realistic=True):
        plain = results_of(block, [])
        tallies["no templates"].append(tally(blasts, plain))
        tallies["a calibrated template"].append(tally(blasts, results_of(block, templates)))
    note = f"{count} realistic simulated pairs; within {_WITHIN_KM:g} km and {_WITHIN_S:g} s"
    for name, found in tallies.items():
        located, stray = np.array(found).T
        yield Figure(
            f"double blasts both located, {name}", 100 * (located == 2).mean(), "%", note=note
        )
        yield Figure(f"double blasts neither located, {name}", 100 * (located == 0).mean(), "%")
        yield Figure(f"false or misplaced events, {name}", 100 * stray.mean(), "in 100 pairs")
