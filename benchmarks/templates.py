"""The shipped templates against simulated blasts at their sites, and 60 km nearer or farther."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

from arrayd.calibrate.truth import ArrayModel
from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.records import Event
from arrayd.core.time import ns, parse_time
from arrayd.engine.engine import Engine
from arrayd.identify.expected import expect
from arrayd.simulate.demo import arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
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


def trials(cases: Iterable[tuple[str, float, float]], seed: int = 0) -> list[Trial]:
    """A blast for each (site, km beyond it, SNR), which has the site's own slowness bias."""
    sites = {site.site: site for site in load_templates([shipped("templates")])}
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
                bias={phase.phase: phase.bands[0].correction for phase in phases},
            )
        )
    scene = Scene(arces(), 40.0, blasts, seed=seed)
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
    found = trials(product(SITES, (-60, 0, 60), (10,) if quick else (2, 4, 10, 30, 100)))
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
