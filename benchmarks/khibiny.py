"""Realistic simulated blasts at the five Khibiny mines, seen by ARCES and Apatity.

The site test was tuned on seeds 1,000 to 1,599, so those are left out here.
"""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from arrayd.calibrate.job import CalibrationJob
from arrayd.config.processing import IdentificationSettings, Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Alert, Event
from arrayd.core.time import NS, Time, iso, ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.events.blasts import BlastWatch
from arrayd.identify.scoring import schedule_share
from arrayd.simulate.demo import BIAS, apatity, arces
from arrayd.simulate.earth import Earth
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from benchmarks.harness import Figure

_DAY = parse_time("2024-03-15T00:20:00Z")
_LOGGED = 10
"""Blasts at each mine to calibrate from."""

Outcome = tuple[Event | None, list[Alert]]


def mines(folder: Path | None = None) -> list[SiteTemplate]:
    sites = load_templates([folder or shipped("templates")])
    return [site for site in sites if site.group == "khibiny"]


@dataclass(frozen=True)
class Shot:
    """One blast anywhere in the mine, at one of its hours."""

    site: SiteTemplate
    seed: int
    earth: Earth
    day: Time = _DAY

    @property
    def blast(self) -> Blast:
        rng, site = np.random.default_rng(self.seed), self.site
        hours = [self.day + ns(3600 * hour) for hour in range(24)]
        shares = np.array([schedule_share(site, time) for time in hours])
        time = hours[rng.choice(24, p=shares / shares.sum())]
        place = site.place.moved(site.diameter_km / 2 * rng.random() ** 0.5, rng.uniform(0, 360))
        # The templates have learnt the real bias of ARCES, so that replaces this Earth's.
        bias = BIAS["khibiny"]["Pn"] - self.earth.bias(arces(), site.place)
        return Blast(place, time, magnitude=rng.uniform(2.2, 2.9), bias={"ARCES.Pn": bias})

    def scene(self, geometry: ArrayGeometry) -> Scene:
        blast = self.blast
        span = blast.origin_time - ns(70), blast.origin_time + ns(170)
        return Scene(geometry, 40.0, [blast], self.seed, span=span, realistic=self.earth)

    def blocks(self) -> list[Block]:
        return [self.scene(geometry).block() for geometry in (arces(), apatity())]


def process(blocks: list[Block], sites: Sequence[SiteTemplate], schedule: bool = False) -> Outcome:
    """The event nearest the blast's time, and every alert."""
    processing = Processing(identification=IdentificationSettings(schedule=schedule))
    engine, watch = Engine(processing, sites, ["ARCES", "Apatity"]), BlastWatch(sites)
    found = [r for r in engine.feed(blocks) + engine.finish() if isinstance(r, Event)]
    results = [result for event in found for result in watch.see(event)]
    events = {event.id: event for event in results if isinstance(event, Event)}.values()
    time = blocks[0].start + ns(70)
    nearest = min((e for e in events if e.exists), key=lambda e: abs(e.time - time), default=None)
    return nearest, [result for result in results if isinstance(result, Alert)]


def blast_at(site: SiteTemplate, seed: int) -> Outcome:
    """With the shipped templates, in an Earth of its own."""
    return process(Shot(site, seed, Earth(seed=seed)).blocks(), mines())


def calibrated(earth: Earth, folder: Path) -> list[SiteTemplate]:
    """The shipped templates after `calibrate --waveforms` at Apatity, from a blast log."""
    shutil.copytree(shipped("templates"), folder / "templates")
    rows = ["site,origin_time"]
    for day, site in enumerate(mines() * _LOGGED, start=1):
        shot = Shot(site, 10**6 + 1000 * earth.seed + day, earth, _DAY - ns(86400 * day))
        shot.scene(apatity()).write(folder / str(day))
        rows.append(f"{site.site},{iso(shot.blast.origin_time)}")
    (folder / "log.csv").write_text("\n".join(rows))
    CalibrationJob(
        arrivals=[folder / "log.csv"],
        sites=shipped("tables", "sites.csv"),
        inventory=folder / "1" / "stations.csv",
        array="Apatity",
        out=folder / "templates",
        waveforms=[str(path) for path in sorted(folder.glob("*/waveforms.mseed"))],
        report=False,
    ).run(lambda share: None)
    return mines(folder / "templates")


def _true_lag_tells(shot: Shot, sites: Sequence[SiteTemplate]) -> bool:
    """Whether a faultless pick of S - P at Apatity is nearest to the model's for the right mine."""
    scene = shot.scene(apatity())
    waves = scene.arrivals(shot.blast)
    lag_s = (waves["Lg"].time - waves["Pg"].time) / NS

    def misfit_s(site: SiteTemplate) -> float:
        km = scene.geometry.reference.path_to(site.place)[0]
        p_s, s_s = (scene.times.time_s(phase, km) or 0.0 for phase in ("Pg", "Lg"))
        return abs(s_s - p_s - lag_s)

    return min(sites, key=misfit_s).site == shot.site.site


def _figures(
    name: str, shots: Sequence[Shot], outcomes: Sequence[Outcome], held: bool
) -> Iterator[Figure]:
    right, alerts, misleading = 0, 0, 0
    for shot, (event, raised) in zip(shots, outcomes, strict=True):
        site = shot.site.site
        right += bool(event and event.site == site)
        alerts += len(raised)
        misleading += sum(site not in (alert.candidates or [alert.site]) for alert in raised)
    share, note = 100 * right / len(shots), f"simulated; {right} of {len(shots)}"
    yield Figure(f"the right mine, {name}", share, "%", at_least=90 if held else None, note=note)
    yield Figure(
        f"alerts that name only wrong mines, {name}", misleading, f"of {alerts}", at_most=0
    )


def run(quick: bool) -> Iterator[Figure]:
    sites = mines()
    cases = enumerate(sites * (2 if quick else 60))
    shots = [Shot(site, seed, Earth(seed=seed)) for seed, site in cases]
    both = [[process(b, sites, on) for on in (False, True)] for b in map(Shot.blocks, shots)]
    yield from _figures("as shipped", shots, [plain for plain, _ in both], held=True)
    yield from _figures("with the schedule", shots, [timed for _, timed in both], held=False)
    told = 100 * sum(_true_lag_tells(shot, sites) for shot in shots) / len(shots)
    yield Figure("the right mine from the true S - P at Apatity alone", told, "%", note="simulated")
    if quick:
        return
    shots, both = [], []
    for earth in (Earth(seed=seed) for seed in range(6)):
        with TemporaryDirectory() as folder:
            learnt = calibrated(earth, Path(folder))
            own = [Shot(site, 25 * earth.seed + i, earth) for i, site in enumerate(sites * 5)]
            both += [
                [process(b, learnt, on) for on in (False, True)] for b in map(Shot.blocks, own)
            ]
            shots += own
    yield from _figures("calibrated", shots, [plain for plain, _ in both], held=False)
    yield from _figures("with both", shots, [timed for _, timed in both], held=False)
