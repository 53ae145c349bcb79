"""Every real recording that has answers, through the defaults, against those answers.

The bounds are the figures that the project aims at. `tests/evaluate/` and the tests of each
recording hold what is reached.
"""

import csv
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import obspy

import arrayd
from arrayd.config.processing import Processing
from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.messages import from_message
from arrayd.core.phases import family_of, is_coda
from arrayd.core.records import Detection, Event, Signal
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import DAY, NS, iso, ns, parse_time, sample_index
from arrayd.engine.engine import Engine
from arrayd.evaluate.comparison import Compared, compare
from arrayd.evaluate.scores import summary
from arrayd.locate.traveltimes import TravelTimes
from benchmarks import correlation, fk
from benchmarks.harness import SHARED_DATA, Figure

RECORDINGS = SHARED_DATA / "recordings"

ARRIVALS = (
    ("geres_2006", "01:47:03.24", 37.8, 16.5),
    ("yka_2012", "02:33:15", 128.4, 55.0),
    ("yka_2012", "02:51:22", 355.5, 21.1),
    ("yka_2012", "03:07:50", 305.6, 15.4),
    ("ilar_2017", "03:39:04.6", 275.0, 21.0),
    ("ilar_2017", "04:36:43", 16.0, 3.4),
    ("rutford_2020", "01:30:47.685", 171.0, 6.3),
    ("rutford_2020", "01:30:48.825", 258.0, 8.3),
    ("brp_2012", "18:07:05", 318.2, 0.371),
)
"""Known arrivals: time of day, back-azimuth and velocity."""
_NOA_PLACE, _NOA_ORIGINS = Place(59.822, 7.898), ("17:41:42.65", "17:42:43.3")
_AFTERSHOCKS = Place(52.13, -169.36)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _replayed(name: str, **options: object) -> list[object]:
    folder = RECORDINGS / name
    inventory = None if options.get("config") else next(folder.glob("stations.*"), None)
    source = next(folder.glob("waveforms*"), None) or sorted(folder.glob("*.SAC"))
    messages = arrayd.replay(source, inventory, **options)  # type: ignore[arg-type]
    return [from_message(m) for m in messages if not m.topic.startswith("health.")]


def _compared(name: str, **options: object) -> tuple[Sequence[Compared], list[Event]]:
    with TemporaryDirectory() as state:
        events = [e for e in _replayed(name, state=state, **options) if isinstance(e, Event)]
        times = TravelTimes(load_velocity_model())
        return compare(Path(state), RECORDINGS / name / "catalogue.csv", times).rows, events


def _on_day_of(time: int, clock: str) -> int:
    return parse_time(f"{iso(time)[:10]}T{clock}Z")


def pom(rows: Sequence[Compared], events: Sequence[Event]) -> Iterator[Figure]:
    """The engine was tuned on the even days since 1970, and on the main shock's day."""
    by_id = {event.id: event for event in events}
    table = _rows(RECORDINGS / "pom_2015" / "catalogue.csv")
    first_p = {row["event"]: parse_time(row["predicted_p"]) for row in table}
    listed = [row for row in rows if row.reference_id]
    others = [r for r in listed if r.origin_time // DAY % 2 and "07-27" not in iso(r.origin_time)]
    for days, some in (("all days", listed), ("days not tuned on", others)):
        total, name, each = summary(some), f"pom_2015, {days}:", 100 / len(some)
        found = [(r, by_id[r.event_id]) for r in some if r.event_id]
        far = [r for r, _ in found if _AFTERSHOCKS.path_to(r.reference_place)[0] > 100]
        major_km = np.median([e.ellipse_km.major for _, e in found if e.ellipse_km])
        as_s = sum(
            any(family_of(p.phase) == "S" and abs(p.time - due) < ns(4) for p in event.phases)
            for row, event in found
            for due in [first_p[row.reference_id]]
        )
        yield Figure(f"{name} located", each * total["located"], "%", 70, note=f"of {len(some)}")
        yield Figure(f"{name} median error", total["median_error_km"], "km", at_most=90)
        yield Figure(f"{name} away from fox_south", summary(far)["median_error_km"], "km", None, 95)
        yield Figure(f"{name} in their ellipse", 100 * total["ellipse_coverage"], "%", 80)
        ratio = float(major_km / total["median_error_km"])
        yield Figure(f"{name} semi-major axis over error", ratio, "x", at_most=4)
        yield Figure(f"{name} first P called S", each * as_s, "%", at_most=5)
        yield Figure(f"{name} split", each * total["split"], "%", at_most=5)
        yield Figure(f"{name} teleseisms", each * sum(e.teleseism for _, e in found), "%", None, 3)
    yield Figure("pom_2015: events not in the catalogue", summary(rows)["extra"])


def arces() -> Iterator[Figure]:
    results = _replayed("arces_2019", templates=shipped("templates"), array="ARCES")
    events = [event for event in results if isinstance(event, Event)]
    table = _rows(SHARED_DATA / "tables" / "kiruna_arrivals.csv")
    onsets = [parse_time(row["arrival_time"]) for row in table if row["phase"] == "Pn"]
    named = [
        event
        for event in events
        if (event.site, event.status) == ("kiruna", "identified")
        and any(abs((event.phases[0].time or 0) - onset) < ns(3) for onset in onsets)
    ]
    (mine,) = load_templates([shipped("templates") / "kiruna.yaml"])
    off_km = [mine.place.path_to(event.place)[0] for event in named if event.place]
    yield Figure("arces_2019: Kiruna blasts identified", len(named), "of 5", 5)
    yield Figure("arces_2019: their median distance from the mine", float(np.median(off_km)), "km")
    others = sum(event.site not in (None, "kiruna") for event in events)
    yield Figure("arces_2019: events filed at other sites", others, at_most=0)


def noa() -> Iterator[Figure]:
    events = [event for event in _replayed("noa_2021") if isinstance(event, Event)]
    yield Figure("noa_2021: events", len(events), "of 2", 2, 2)
    for clock in _NOA_ORIGINS if events else ():
        event = min(events, key=lambda each: abs(each.time - _on_day_of(each.time, clock)))
        km = _NOA_PLACE.path_to(event.place)[0] if event.place else np.inf
        yield Figure(f"noa_2021 {clock}: error", km, "km", at_most=60)


def lone_stations() -> Iterator[Figure]:
    """Three-component records in which a bulletin has both a P and an S."""
    stream = obspy.read(RECORDINGS / "norsar_2022" / "waveforms.mseed")
    picks: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in _rows(RECORDINGS / "norsar_2022" / "picks.csv"):
        if row["kind"] == "3c":
            picks[row["station"]][family_of(row["phase"])].append(parse_time(row["arrival_time"]))
    vertical = Sensor("X.X..BHZ", Place(60, 20))
    sides = (Sensor(f"X.X..BH{c}", vertical.place, None, a) for c, a in (("N", 0.0), ("E", 90.0)))
    geometry, found = ArrayGeometry("X", (vertical,), tuple(sides)), []
    for station, known in ((s, k) for s, k in picks.items() if k["P"] and k["S"]):
        traces = [stream.select(station=station, component=c)[0] for c in "ZNE"]
        first = sample_index(traces[0].stats.starttime.ns, 40.0)
        engine = Engine(Processing(), (), ["X"])
        block = Block(geometry, 40.0, first, np.array([t.data for t in traces], np.float32))
        results = {each.id: each for each in engine.feed([block]) + engine.finish()}
        waves = (
            {
                family_of(p.phase)
                for p in event.phases
                if p.time and not is_coda(p.phase)
                if any(abs(p.time - time) < ns(2) for time in known[family_of(p.phase)])
            }
            for event in results.values()
            if isinstance(event, Event) and event.exists
        )
        found.append({"P", "S"} in waves)
    name = "norsar_2022: events with the bulletin's P and S"
    yield Figure(name, sum(found), f"of {len(found)}", len(found) / 3)


def dike() -> Iterator[Figure]:
    total = summary(_compared("dike_2014", config=RECORDINGS / "dike_2014" / "arrayd.yaml")[0])
    yield Figure("dike_2014: matched", total["matched"], f"of {total['reference_events']}")
    yield Figure("dike_2014: median error", total["median_error_km"], "km")


def i53() -> Iterator[Figure]:
    signals = [s for s in _replayed("i53_2019") if isinstance(s, Signal)]
    listed = _rows(RECORDINGS / "i53_2019" / "signals.csv")
    found = sum(
        any(
            abs(s.time - parse_time(row["time"])) <= ns(90)
            and abs(turn_deg(s.backazimuth_deg, float(row["backazimuth_deg"]))) <= 10
            for s in signals
            if s.end_time - s.time < ns(600)
        )
        for row in listed
    )
    note = f"within 90 s and 10 degrees, among {len(signals)} signals"
    yield Figure("i53_2019: listed signals found", found, f"of {len(listed)}", note=note)


def arrivals() -> Iterator[Figure]:
    found: dict[str, list[Detection]] = {}
    for name, clock, backazimuth, velocity in ARRIVALS:
        if name not in found:
            found[name] = [each for each in _replayed(name) if isinstance(each, Detection)]
        late = [((d.time - _on_day_of(d.time, clock)) / NS, d) for d in found[name]]
        late_s, nearest = min(late, key=lambda pair: abs(pair[0]), default=(np.inf, None))
        figure = Figure(f"{name} {clock}: slowness error", np.nan, "s/km", note="not detected")
        if nearest and abs(late_s) < 5:
            error = abs(nearest.slowness - Slowness.from_direction(backazimuth, velocity))
            note = f"{turn_deg(nearest.backazimuth_deg, backazimuth):+.1f} degrees, {late_s:+.2f} s"
            figure = replace(figure, value=error, note=note)
        yield figure
    folder = RECORDINGS / "adki_2017"
    day = iso(obspy.read(folder / "waveforms.mseed", headonly=True)[0].stats.starttime.ns)[:10]
    peak = arrayd.fk(
        folder / "waveforms.mseed", folder / "stations.csv", f"{day}T13:58:30", 60, (0.5, 2)
    )
    yield Figure(
        "adki_2017: error in direction", abs(turn_deg(peak.backazimuth_deg, 64.9)), "degrees"
    )


def run(quick: bool) -> Iterator[Figure]:
    if not SHARED_DATA.is_dir():
        return
    logging.getLogger("arrayd").setLevel(logging.ERROR)  # the recordings' faulty sensors are known
    yield from noa()
    if quick:
        return
    yield from pom(*_compared("pom_2015", array="POM"))
    for figures in (arces, lone_stations, dike, i53, arrivals, correlation.real_pairs):
        yield from figures()
    near = 100 * float(np.mean(np.abs(fk.pick_errors_s()) <= 0.1))
    yield Figure("ncedc_picks: within 0.1 s", near, "%", at_least=92)
