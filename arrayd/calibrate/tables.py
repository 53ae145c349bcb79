"""The files that calibration and scoring read: sites, tables of arrivals, and bulletins."""

import difflib
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from arrayd.calibrate.truth import EventSource, FkReading, Setting
from arrayd.config.templates import SiteTemplate, site_at
from arrayd.core.errors import InputError, Problem, Problems, some_of
from arrayd.core.geometry import Place
from arrayd.core.phases import PHASES, WAVES
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.formats.bad_rows import bad_lines
from arrayd.formats.bulletins import Bulletin, BulletinFile, ListedArrival
from arrayd.formats.bulletins.records import NULL_MAGNITUDES, by_scale, is_deleted
from arrayd.formats.bulletins.tables import NULLS, clear_null_azimuths, lists_origins
from arrayd.formats.tables import Column, Row, Table, parse_table, read_table
from arrayd.store.catalogue import is_store, read_catalogue

log = logging.getLogger(__name__)

_SITE_COLUMNS = (
    Column("site", aliases=("code", "id", "mine")),
    Column("name", required=False),
    Column("group", required=False, aliases=("district",)),
    Column("latitude", "number", minimum=-90, maximum=90),
    Column("longitude", "number", minimum=-180, maximum=360),
    Column("diameter_km", "number", required=False),
    Column("timezone", required=False, aliases=("tz",)),
    Column("event_type", required=False),
)
_ROW_COLUMNS = (
    Column("site", required=False, aliases=("mine",)),
    Column("station", required=False, aliases=("array",)),
    Column("phase", required=False),
    Column("arrival_time", "time", required=False),
    Column("origin_time", "time", required=False),
    Column("travel_time_s", "number", required=False, minimum=0, maximum=20_000),
    Column("backazimuth_deg", "number", False, minimum=-180, maximum=360, nulls=NULLS[1:]),
    Column("velocity_km_s", "number", False, minimum=0.1, maximum=1000, nulls=NULLS),
    Column("slowness_s_km", "number", False, minimum=0.001, maximum=10, nulls=NULLS),
    Column("snr", "number", False, minimum=0, nulls=NULLS),
    Column("band_low_hz", "number", required=False, minimum=0.001),
    Column("band_high_hz", "number", required=False, minimum=0.001),
    Column("window_s", "number", required=False, minimum=0.001, maximum=120),
    Column("ml", "number", False, ("magnitude", "mag"), -6, 10, NULL_MAGNITUDES),
    Column("magnitude_type", required=False, aliases=("mag_type",)),
    Column("event_type", required=False),
    Column("latitude", "number", required=False, minimum=-90, maximum=90),
    Column("longitude", "number", required=False, minimum=-180, maximum=360),
)
_UNUSED_COLUMNS = ("depth_km", "x_m", "y_m", "z_m", "energy_j")
_PHASE_NAMES = {name.casefold(): name for name in (*PHASES, *WAVES)}


@dataclass(frozen=True, slots=True, kw_only=True)
class TruthRow:
    """A row of ground truth: an event, one of its arrivals, or both."""

    file: Path
    line: int | None
    listing: EventSource
    site: str | None = None
    place: Place | None = None
    station: str | None = None
    phase: str = "P"
    arrival_time: Time | None = None
    origin_time: Time | None = None
    reading: FkReading | None = None
    band_given: bool = False
    ml: float | None = None
    id: str = ""
    magnitude: float | None = None

    @property
    def time(self) -> Time | None:
        return self.origin_time if self.arrival_time is None else self.arrival_time

    def problem(self, field: str | None, cause: str, remedy: str) -> Problem:
        return Problem(cause, remedy, self.file, self.line, field)


def read_sites(path: Path) -> tuple[SiteTemplate, ...]:
    """Each row as a template of coordinates alone."""
    table = read_table(path, _SITE_COLUMNS)
    if not len(table):
        raise InputError(Problem("no sites", "add a row for each site", path))
    sites: dict[str, SiteTemplate] = {}
    problems = Problems()
    for row in table:
        try:
            site = SiteTemplate(version=1, **{k: v for k, v in row.items() if v is not None})
        except ValidationError as error:
            for detail in error.errors():
                cause, _, remedy = detail["msg"].removeprefix("Value error, ").partition("; ")
                problems.append(table.problem(row, str(detail["loc"][0]), cause, remedy))
            continue
        if sites.setdefault(site.site.casefold(), site) is not site:
            cause = f"{site.site!r} is listed twice"
            problems.append(table.problem(row, "site", cause, "give each site its own id"))
    problems.refuse()
    return tuple(sites.values())


def read_entries(paths: Iterable[Path], setting: Setting, measured: bool = False) -> list[TruthRow]:
    """The rows of these files. `setting` stands where a row names no band or window.

    With `measured`, every row must hold a direction, and need not hold a time.
    """
    entries: list[TruthRow] = []
    problems = Problems()
    for path in paths:
        with problems.gathered():
            if is_store(path) and not measured:
                entries += _confirmed_entries(path, setting)
                continue
            file = BulletinFile(path)
            listing = EventSource(path.name, _credit(file.text) if file.format == "table" else "")
            if measured or (file.format == "table" and not lists_origins(file.text, path)):
                entries += _table_entries(file.text, path, listing, setting, measured)
            else:
                entries += _event_entries(file.events(_UNUSED_COLUMNS), listing)
    problems.refuse()
    return entries


def site_of(entry: TruthRow, sites: Sequence[SiteTemplate]) -> SiteTemplate | None:
    """The site that a row names, or lies at. None for an event that lies at no site."""
    if not sites and entry.place is None:
        remedy = "add latitude and longitude, or give its site with --sites"
        raise InputError(entry.problem("latitude", "the event's place is not given", remedy))
    if not sites:
        return None
    if entry.site is not None:
        names = {site.site.casefold(): site for site in sites}
        if site := names.get(entry.site.casefold()):
            return site
        close = difflib.get_close_matches(entry.site.casefold(), names, 1, 0.7)
        remedy = "add it there" + (f", or write {names[close[0]].site}" if close else "")
        raise InputError(entry.problem("site", f"{entry.site!r} is not among the sites", remedy))
    if entry.place:
        return site_at(entry.place, sites)
    if len(sites) == 1:
        return sites[0]
    remedy = "add a site column, or list only that site in the table of sites"
    raise InputError(entry.problem("site", "the event's site is not given", remedy))


def _credit(text: str) -> str:
    """A first line that is a comment, and not the headings."""
    title = text.lstrip().partition("\n")[0]
    return title.strip("# \r")[:200] if title.startswith("#") and "_time" not in title else ""


def _table_entries(
    text: str, path: Path, listing: EventSource, setting: Setting, measured: bool
) -> list[TruthRow]:
    """A table of measurements: arrivals, with the band and window of their f-k analysis."""
    table = parse_table(text, path, _ROW_COLUMNS)
    table = replace(table, rows=tuple(row for row in table if not is_deleted(row["event_type"])))
    clear_null_azimuths(table)
    if "slowness_s_km" in table.names:
        table = replace(table, names=(*table.names, "velocity_km_s"))
        for row in table:
            if row["slowness_s_km"] and not row["velocity_km_s"]:
                row["velocity_km_s"] = 1 / row["slowness_s_km"]
    direction = ("backazimuth_deg", "velocity_km_s")
    wanted = direction if measured or set(direction) & set(table.names) else ()
    missing = [name for name in wanted if name not in table.names]
    if not measured and not {"arrival_time", "origin_time"} & set(table.names):
        missing.append("arrival_time or origin_time")
    if missing:
        raise InputError(*(Problem("no such column", "add it", path, field=n) for n in missing))
    skipped = bad_lines([p for row in table for p in _row_problems(table, row, measured)])
    return [_entry(path, row, listing, setting) for row in table if row.line not in skipped]


def _row_problems(table: Table, row: Row, measured: bool) -> Iterator[Problem]:
    for pair in ("backazimuth_deg", "velocity_km_s"), ("band_low_hz", "band_high_hz"):
        absent = [name for name in pair if row[name] is None]
        if len(absent) == 1 or (absent and measured and "velocity_km_s" in pair):
            yield table.problem(row, absent[0], "has no value", f"give {' and '.join(pair)}")
    if (row["band_low_hz"] or 0.0) >= (row["band_high_hz"] or float("inf")):
        yield table.problem(row, "band_low_hz", "is not below band_high_hz", "swap them")
    if (row["phase"] or "P").casefold() not in _PHASE_NAMES:
        remedy = f"use one of {', '.join(_PHASE_NAMES.values())}"
        yield table.problem(row, "phase", f"{row['phase']!r} is not a regional phase", remedy)
    arrival, origin = row["arrival_time"], row["origin_time"]
    if arrival is None and origin is None and not measured:
        yield table.problem(row, None, "the row has no time", "give arrival_time or origin_time")
    if arrival is not None and origin is not None and arrival <= origin:
        yield table.problem(row, "arrival_time", "is not after origin_time", "check both")


def _entry(path: Path, row: Row, listing: EventSource, setting: Setting) -> TruthRow:
    arrival, origin = row["arrival_time"], row["origin_time"]
    if row["travel_time_s"] is not None:
        if origin is None and arrival is not None:
            origin = arrival - ns(row["travel_time_s"])
        elif arrival is None and origin is not None:
            arrival = origin + ns(row["travel_time_s"])
    reading = None
    if row["velocity_km_s"] is not None:
        band = (row["band_low_hz"], row["band_high_hz"]) if row["band_low_hz"] else setting.band_hz
        reading = FkReading(
            Setting(band, row["window_s"] or setting.window_s),
            Slowness.from_direction(row["backazimuth_deg"], row["velocity_km_s"]),
            row["snr"],
        )
    located = row["latitude"] is not None and row["longitude"] is not None
    return TruthRow(
        file=path,
        line=row.line,
        listing=listing,
        site=row["site"],
        place=Place(row["latitude"], row["longitude"]) if located else None,
        station=row["station"],
        phase=_PHASE_NAMES[(row["phase"] or "P").casefold()],
        arrival_time=arrival,
        origin_time=origin,
        reading=reading,
        band_given=row["band_low_hz"] is not None,
        ml=_ml(by_scale([(row["magnitude_type"], row["ml"])]), is_table=True),
        magnitude=row["ml"],
    )


def _event_entries(bulletin: Bulletin, listing: EventSource) -> list[TruthRow]:
    """The origins of a bulletin. An agency's is filed under a site by its place alone."""
    is_table = bulletin.format == "table"
    entries, unplaced = [], []
    for event in (event for event in bulletin.events if not event.teleseism):
        site = event.site if is_table else None
        if site is None and event.place is None and not is_table:
            unplaced.append(event.id)
            continue
        entries.append(
            TruthRow(
                file=bulletin.path,
                line=event.line,
                listing=listing,
                site=site,
                place=event.place,
                origin_time=event.origin_time,
                ml=_ml(event.magnitudes, is_table),
                id=event.id,
                magnitude=next(iter(event.magnitudes.values()), event.magnitude),
            )
        )
    if unplaced:
        log.warning("%s: left out for want of a place: %s", bulletin.path, some_of(unplaced))
    return entries


def _confirmed_entries(path: Path, setting: Setting) -> list[TruthRow]:
    """The events of a store that an analyst has confirmed, each with its picks."""
    entries, listing = [], EventSource(path.resolve().name)
    for event in read_catalogue(path, confirmed=True).events:
        if not event.teleseism and (event.site or event.place):
            row = TruthRow(
                file=path,
                line=None,
                listing=listing,
                site=event.site,
                place=event.place,
                origin_time=event.origin_time,
                ml=event.magnitudes.get("ml"),
                id=event.id,
                magnitude=event.magnitudes.get("ml"),
            )
            picks = (
                a for a in event.arrivals if a.phase in PHASES and (a.time or 0) > event.origin_time
            )
            entries += [_picked(row, pick, setting) for pick in picks] or [row]
    if not entries:
        raise InputError(Problem("no event is confirmed yet", "review some on the page", path))
    return entries


def _picked(row: TruthRow, pick: ListedArrival, setting: Setting) -> TruthRow:
    reading = None
    if pick.backazimuth_deg is not None and pick.slowness_s_km:
        slowness = Slowness.from_direction(pick.backazimuth_deg, 1 / pick.slowness_s_km)
        reading = FkReading(Setting(pick.band_hz) if pick.band_hz else setting, slowness, pick.snr)
    phase = pick.phase or "P"
    return replace(
        row,
        station=pick.station,
        phase=phase,
        arrival_time=pick.time,
        reading=reading,
        band_given=True,
    )


def _ml(magnitudes: Mapping[str, float], is_table: bool) -> float | None:
    """In a table, a magnitude of no stated scale is ML."""
    return magnitudes.get("ml", magnitudes.get("") if is_table else None)
