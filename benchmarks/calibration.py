"""`arrayd calibrate` and `replay` on the real earthquakes of pom_2015, in five folds of whole days.

The forms and constants of the calibration were chosen on the even days since 1970 and on 27 July.
"""

import csv
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import obspy

import arrayd
from arrayd.calibrate.job import CalibrationJob, CalibrationResult
from arrayd.calibrate.tables import read_sites
from arrayd.config.inventory import read_inventory
from arrayd.core.geometry import Place
from arrayd.core.messages import from_message
from arrayd.core.records import Detection, Event
from arrayd.core.slowness import turn_deg
from arrayd.core.time import DAY, iso, ns, parse_time
from benchmarks.harness import SHARED_DATA, Figure

POM = SHARED_DATA / "recordings" / "pom_2015"
_NEAR_P = ns(9)
_CLEAR_SNR = 5.0


@dataclass(frozen=True)
class Listed:
    """An earthquake of the catalogue."""

    row: dict[str, str]
    file: Path
    place: Place
    origin_time: int
    p_time: int


Found = list[tuple[Listed, Event | None]]


def catalogue() -> list[Listed]:
    heads = ((obspy.read(f, headonly=True)[0].stats, f) for f in (POM / "waveforms").iterdir())
    middles = [((head.starttime.ns + head.endtime.ns) // 2, file) for head, file in heads]
    with (POM / "catalogue.csv").open(encoding="utf-8") as file:
        return [
            Listed(
                row,
                min(middles, key=lambda each: abs(each[0] - parse_time(row["predicted_p"])))[1],
                Place(float(row["latitude"]), float(row["longitude"])),
                parse_time(row["origin_time"]),
                parse_time(row["predicted_p"]),
            )
            for row in csv.DictReader(file)
        ]


def calibrate(events: Sequence[Listed], out: Path, report: bool = False) -> CalibrationResult:
    out.mkdir(exist_ok=True)
    with (table := out / "catalogue.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(events[0].row))
        writer.writeheader()
        writer.writerows(each.row for each in events)
    return CalibrationJob(
        arrivals=[table],
        sites=POM / "areas.csv",
        inventory=POM / "stations.csv",
        array="POM",
        out=out,
        waveforms=[str(each.file) for each in events],
        report=report,
    ).run(lambda _: None)


def results(events: Sequence[Listed], templates: Path | None, **options: Path) -> list[object]:
    inventory = options.pop("inventory", POM / "stations.csv")
    files = [each.file for each in events]
    messages = arrayd.replay(files, inventory, templates=templates, array="POM", **options)  # type: ignore[arg-type]
    return [from_message(m) for m in messages if not m.topic.startswith("health.")]


def replay(events: Sequence[Listed], templates: Path, **options: Path) -> Found:
    ours = {e.id: e for e in results(events, templates, **options) if isinstance(e, Event)}
    return paired(events, [event for event in ours.values() if event.exists])


def paired(events: Sequence[Listed], ours: Sequence[Event]) -> Found:
    """Each listed event with ours, by the time of the first P."""
    firsts = [(event.phases[0].time or 0, event) for event in ours]
    nearest = (min(firsts, key=lambda f: abs(f[0] - each.p_time)) for each in events)
    return [
        (each, event if abs(first - each.p_time) <= _NEAR_P else None)
        for each, (first, event) in zip(events, nearest, strict=True)
    ]


def errors_km(found: Found) -> list[float]:
    return [event.place.path_to(each.place)[0] for each, event in found if event and event.place]


def held(found: Found) -> float:
    """The percentage of the ellipses that hold the catalogue's epicentre."""
    placed = ((e.ellipse_km, e.place.path_to(t.place)) for t, e in found if e and e.place)
    return 100 * float(
        np.mean([bool(ellipse and ellipse.holds(*path)) for ellipse, path in placed])
    )


def _located(name: str, found: Found, array: Place) -> Iterator[Figure]:
    sites = read_sites(POM / "areas.csv")
    far = [pair for pair in found if sites[0].place.path_to(pair[0].place)[0] > 100]
    placed = [(each, event, event.place) for each, event in found if event and event.place]
    turns = [turn_deg(array.path_to(p)[1], array.path_to(t.place)[1]) for t, _, p in placed]
    sizes = [e.mcat - float(t.row["magnitude"]) for t, e, _ in placed if e.mcat is not None]
    yield Figure(
        f"{name} located", 100 * len(placed) / len(found), "%", 82, note=f"of {len(found)}"
    )
    yield Figure(f"{name} median error", float(np.median(errors_km(found))), "km", at_most=27)
    yield Figure(f"{name} away from fox_south", float(np.median(errors_km(far))), "km", at_most=35)
    yield Figure(f"{name} direction", float(np.median(np.abs(turns))), "degrees", at_most=4)
    yield Figure(f"{name} in their ellipse", held(found), "%", 88, 99)
    major_km = float(np.median([e.ellipse_km.major for _, e, _ in placed if e.ellipse_km]))
    yield Figure(f"{name} median semi-major axis", major_km, "km")
    yield Figure(f"{name} median error of mcat", float(np.median(np.abs(sizes))))


def _named(name: str, found: Found, bounded: bool = True) -> Iterator[Figure]:
    sites = read_sites(POM / "areas.csv")
    groups = {site.site: site.group or site.site for site in sites}
    own = [(each.row["site"], event) for each, event in found if each.row["site"]]

    def share(
        text: str, right: Callable[[str, Event], bool], least: float, but: str = ""
    ) -> Figure:
        hits = [bool(event and right(site, event)) for site, event in own if site != but]
        bound = least if bounded else None
        return Figure(
            f"{name} {text}", 100 * float(np.mean(hits)), "%", bound, note=f"of {len(hits)}"
        )

    def in_group(site: str, event: Event) -> bool:
        return groups.get(event.site or "") == groups[site]

    yield share("right group", in_group, 80)
    yield share("right group, no review", lambda s, e: in_group(s, e) and not e.needs_review, 50)
    yield share("right area", lambda site, event: event.site == site, 65)
    yield share("right area, outside fox_south", lambda s, e: e.site == s, 45, "fox_south")
    foreign = [e for t, e in found if min(s.place.path_to(t.place)[0] for s in sites) > 60]
    filed = 100 * float(np.mean([bool(e and e.site and not e.needs_review) for e in foreign]))
    most = 3 if bounded else None
    yield Figure(
        f"{name} foreign events filed with no review", filed, "%", None, most, f"of {len(foreign)}"
    )


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _costs(events: Sequence[Listed], folder: Path) -> Iterator[Figure]:
    """Processor time, once everything is loaded."""
    few = events[::10]
    calibrate(few, folder / "warm", report=True)
    few_s = _seconds(lambda: calibrate(few, folder / "few", report=True))
    outcomes: list[CalibrationResult] = []
    all_s = _seconds(lambda: outcomes.append(calibrate(events, folder / "all", report=True)))
    plain: list[object] = []
    plain_s = _seconds(lambda: plain.extend(results(events, None)))
    learnt_s = _seconds(lambda: results(events, folder / "all"))
    yield Figure(
        "calibrating over replaying", all_s / plain_s, "x", at_most=3, note=f"{all_s:.0f} s"
    )
    yield Figure("calibrating over replaying with the calibration", all_s / learnt_s, "x", None, 3)
    yield Figure("ten times the events", all_s / few_s, "x", at_most=15)
    yield Figure("a replay with the calibration over one without", learnt_s / plain_s, "x")
    onsets = [d.time for d in plain if isinstance(d, Detection) and d.snr >= _CLEAR_SNR]
    clear = [each for each in events if any(abs(each.p_time - t) <= _NEAR_P for t in onsets)]
    used = outcomes[0].region.study.onsets if outcomes[0].region else {}
    share = 100 * float(np.mean([each.origin_time in used for each in clear]))
    yield Figure("events with a clear P that are used", share, "%", 85, note=f"of {len(clear)}")


def run(quick: bool) -> Iterator[Figure]:
    if not SHARED_DATA.is_dir():
        return
    logging.getLogger("arrayd").setLevel(logging.ERROR)
    events = catalogue()[:: 6 if quick else 1]
    days = sorted({each.origin_time // DAY for each in events})
    array = read_inventory(POM / "stations.csv").geometry("POM").reference
    random = np.random.default_rng(0)
    with TemporaryDirectory() as name:
        folder = Path(name)
        (off := folder / "off.yaml").write_text(
            "version: 1\nidentification: {matched_field: false}"
        )
        head, *sensors = (POM / "stations.csv").read_text().splitlines()
        runs: dict[str, Found] = {}
        for fold in range(1 if quick else 5):
            test = [each for each in events if days.index(each.origin_time // DAY) % 5 == fold]
            train = [each for each in events if each not in test]
            calibrate(train, out := folder / f"all{fold}")
            runs.setdefault("all", []).extend(replay(test, out))
            if quick:
                break
            runs.setdefault("off", []).extend(replay(test, out, config=off))
            alive = random.permutation(sensors)[3:].tolist()
            (fewer := folder / "fewer.csv").write_text("\n".join([head, *alive]))
            runs.setdefault("three sensors dead", []).extend(replay(test, out, inventory=fewer))
            for count in (20, 50):
                some = [train[row] for row in sorted(random.permutation(len(train))[:count])]
                calibrate(some, out := folder / f"{count}-{fold}")
                runs.setdefault(f"{count} training events", []).extend(replay(test, out))
        found = runs.pop("all")
        others = [
            p for p in found if p[0].origin_time // DAY % 2 and "07-27" not in iso(p[0].origin_time)
        ]
        for label, some_found in ("all days:", found), ("days not tuned on:", others):
            yield from _located(label, some_found, array)
            yield from _named(label, some_found)
        if quick:
            return
        yield from _named("no matched field:", runs["off"], bounded=False)
        for label, pairs in runs.items():
            located = len(errors_km(pairs)) / len(pairs)
            note = f"{located:.0%} located, {held(pairs):.0f}% in their ellipse"
            label = "no matched field" if label == "off" else label
            yield Figure(
                f"{label}: median error", float(np.median(errors_km(pairs))), "km", note=note
            )
        west = [each for each in events if each.place.longitude < array.longitude]
        calibrate(west, folder / "west")
        east = replay([each for each in events if each not in west], folder / "west")
        filed = sum(bool(event and event.site) for _, event in east)
        yield Figure(
            "trained on the west: eastern events filed", filed, at_most=0, note=f"of {len(east)}"
        )
        yield Figure("trained on the west: eastern events in their ellipse", held(east), "%", 80)
        yield from _costs(events, folder)
