"""Realistic simulated blasts at the five Khibiny mines, seen by ARCES and Apatity."""

from collections.abc import Iterator

import numpy as np

from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.records import Alert, Event
from arrayd.core.time import ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.events.blasts import BlastWatch
from arrayd.identify.scoring import schedule_share
from arrayd.simulate.demo import BIAS, apatity, arces
from arrayd.simulate.earth import Earth
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from benchmarks.harness import Figure

_DAY = parse_time("2024-03-15T00:20:00Z")


def mines() -> list[SiteTemplate]:
    return [site for site in load_templates([shipped("templates")]) if site.group == "khibiny"]


def blast_at(site: SiteTemplate, seed: int) -> tuple[Event | None, list[Alert]]:
    """One blast anywhere in the mine, at one of its hours, in an Earth of its own."""
    rng, sites, earth = np.random.default_rng(seed), mines(), Earth(seed=seed)
    hours = [_DAY + ns(3600 * hour) for hour in range(24)]
    shares = np.array([schedule_share(site, time) for time in hours])
    time = hours[rng.choice(24, p=shares / shares.sum())]
    place = site.place.moved(site.diameter_km / 2 * rng.random() ** 0.5, rng.uniform(0, 360))
    # The templates have learnt the real bias of ARCES, so that replaces this Earth's.
    bias = BIAS["khibiny"]["Pn"] - earth.bias(arces(), site.place)
    blast = Blast(place, time, magnitude=rng.uniform(2.2, 2.9), bias={"ARCES.Pn": bias})
    span = time - ns(70), time + ns(170)
    blocks = [
        Scene(geometry, 40.0, [blast], seed, span=span, realistic=earth).block()
        for geometry in (arces(), apatity())
    ]
    engine, watch = Engine(Processing(), sites, ["ARCES", "Apatity"]), BlastWatch(sites)
    found = [
        result for result in engine.feed(blocks) + engine.finish() if isinstance(result, Event)
    ]
    results = [result for event in found for result in watch.see(event)]
    events = {event.id: event for event in results if isinstance(event, Event)}.values()
    nearest = min((e for e in events if e.exists), key=lambda e: abs(e.time - time), default=None)
    return nearest, [result for result in results if isinstance(result, Alert)]


def run(quick: bool) -> Iterator[Figure]:
    right, alerts, misleading, cases = 0, 0, 0, mines() * (2 if quick else 12)
    for seed, site in enumerate(cases):
        event, raised = blast_at(site, seed)
        right += bool(event and event.site == site.site)
        alerts += len(raised)
        misleading += sum(site.site not in (alert.candidates or [alert.site]) for alert in raised)
    note = f"simulated; {right} of {len(cases)}"
    yield Figure("the right mine", 100 * right / len(cases), "%", at_least=90, note=note)
    yield Figure("alerts that name only wrong mines", misleading, f"of {alerts}", at_most=0)
