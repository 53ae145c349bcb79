"""Templates against simulated blasts at their sites, and 60 km nearer or farther.

The blasts cross the realistic Earth, and the templates are calibrated on others that did.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from arrayd.calibrate.learn import learn
from arrayd.calibrate.survey import Survey
from arrayd.calibrate.tables import read_sites
from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent, EventSource
from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.records import Event
from arrayd.core.time import DAY, ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.identify.expected import expect
from arrayd.simulate.demo import arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from arrayd.simulate.waves import generator
from benchmarks.harness import Figure

SITES = ("kiruna", "malmberget", "aitik", "hukkakero", "kv1", "kh1", "ol2", "zp1")
_START = parse_time("2024-03-15T00:00:00Z")
_APART_S = 300.0


@dataclass(frozen=True)
class Trial:
    site: SiteTemplate
    off_km: float
    snr: float
    events: tuple[Event, ...]

    @property
    def identified(self) -> bool:
        """As the site, or as a neighbour that slowness cannot tell from it."""
        return any(e.status == "identified" and e.group == self.site.group for e in self.events)

    @property
    def filed_under(self) -> str | None:
        """The district, or else the site, of the first event that names one."""
        return next((event.group or event.site for event in self.events if event.site), None)


def shipped_sites() -> Sequence[SiteTemplate]:
    """Coordinates alone."""
    return read_sites(shipped("tables", "sites.csv"))


def calibrated(sites: Sequence[SiteTemplate], each: int) -> Sequence[SiteTemplate]:
    """What `arrayd calibrate` learns from so many realistic blasts at each site, in a month."""
    view, events, blasts = ArrayModel.of("ARCES", arces().reference), [], []
    for number, site in enumerate([*sites] * each):
        random = generator("calibration", number)
        origin = _START - round(30 * DAY * (number + random.uniform(0.1, 0.9)) / each / len(sites))
        place = site.place.moved(random.uniform(0, site.diameter_km / 2), random.uniform(0, 360))
        blasts.append(Blast(place, origin, snr=4.0 * 10 ** random.uniform()))
        listing = EventSource("simulated")
        events.append(
            ConfirmedEvent(
                site=site.site, place=site.place, origin_time=origin, timed=True, listing=listing
            )
        )
    scene = Scene(arces(), 40.0, blasts, seed=99, realistic=True)
    measured, _ = Survey(scene.block, scene.geometry, 40.0, view).run(sites, events[::-1])
    return learn(sites, measured, view).sites


def trials(
    cases: Iterable[tuple[str, float, float]],
    seed: int = 0,
    templates: Sequence[SiteTemplate] | None = None,
) -> list[Trial]:
    """A realistic blast for each (site, km beyond it, SNR).

    With no `templates` it is the easiest case, which is no measure of accuracy: ideal waves, with
    just the slowness bias that the shipped templates correct.
    """
    ideal = templates is None
    sites = {site.site: site for site in templates or load_templates([shipped("templates")])}
    view = ArrayModel.of("ARCES", arces().reference)
    cases, blasts = list(cases), []
    for number, (name, off_km, snr) in enumerate(cases):
        distance_km, backazimuth_deg = view.place.path_to(sites[name].place)
        phases = expect(sites[name], view.array, view.place, None, view.times)
        blasts.append(
            Blast(
                view.place.moved(distance_km + off_km, backazimuth_deg),
                _START + ns((number + 0.5) * _APART_S),
                snr=snr,
                bias={phase.phase: phase.bands[0].correction for phase in phases if ideal},
            )
        )
    scene = Scene(arces(), 40.0, blasts, seed=seed, realistic=not ideal)
    engine = Engine(Processing(), list(sites.values()), [view.array])
    blocks = scene.blocks(_START, _START + ns((len(cases) + 0.5) * _APART_S), _APART_S)
    results = [result for block in blocks for result in engine.feed([block])] + engine.finish()
    events = {result.id: result for result in results if isinstance(result, Event)}.values()
    return [
        Trial(
            sites[name],
            off_km,
            snr,
            tuple(e for e in events if abs(e.origin_time - blast.origin_time) < ns(_APART_S / 2)),
        )
        for (name, off_km, snr), blast in zip(cases, blasts, strict=True)
    ]


def _counted(labels: Iterable[str]) -> str:
    return "; ".join(f"{label}: {count}" for label, count in Counter(labels).items())


def run(quick: bool) -> Iterator[Figure]:
    templates = calibrated(shipped_sites(), 3 if quick else 8)
    cases = product(SITES, (-60, 0, 60), (10,) if quick else (2, 4, 10, 30, 100))
    found = trials(cases, templates=templates)
    at_site = [trial for trial in found if not trial.off_km]
    decoys = [trial for trial in found if trial.off_km]
    filed = [trial for trial in decoys if trial.filed_under]
    yield Figure(
        "simulated blasts at a site, identified in its district",
        sum(trial.identified for trial in at_site),
        f"of {len(at_site)}",
        note=_counted(f"{t.site.site} missed" for t in at_site if not t.identified),
    )
    yield Figure(
        "simulated blasts 60 km nearer or farther, identified in its district",
        sum(trial.identified for trial in decoys),
        f"of {len(decoys)}",
        at_most=0,
    )
    yield Figure(
        "the same, filed under any site, even as likely",
        len(filed),
        f"of {len(decoys)}",
        note=_counted(f"{t.site.site} {t.off_km:+g} km under {t.filed_under}" for t in filed),
    )
