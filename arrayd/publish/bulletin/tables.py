"""Bulletins as tables: a row for each event, or for each pick."""

from collections.abc import Iterable, Iterator
from typing import IO, Any

from arrayd.core.messages import plain
from arrayd.core.time import iso
from arrayd.formats.tables import write_csv
from arrayd.publish.bulletin.columns import one_line
from arrayd.publish.bulletin.entries import Entry

EVENT_COLUMNS = (
    "id",
    "revision",
    "origin_time",
    "latitude",
    "longitude",
    "depth_km",
    "epicentre_fixed",
    "major_km",
    "minor_km",
    "major_azimuth_deg",
    "ml",
    "mc",
    "yield_t",
    "site",
    "site_name",
    "group",
    "status",
    "event_type",
    "teleseism",
    "needs_review",
    "review",
    "simulated",
    "picks",
    "notes",
    "mb",
    "mw",
    "superseded_by",
    "agency",
    "author",
    "mcat",
)
PICK_COLUMNS = (
    "event",
    "site",
    "station",
    "phase",
    "arrival_time",
    "time_error_s",
    "backazimuth_deg",
    "velocity_km_s",
    "slowness_error_s_km",
    "snr",
    "amplitude",
    "amplitude_units",
    "period_s",
    "distance_km",
    "residual_s",
    "simulated",
    "defining",
    "band_low_hz",
    "band_high_hz",
    "ambiguity_s",
    "delay_s",
    "learnt_backazimuth_deg",
    "learnt_error_deg",
)


def write_events(file: IO[str], entries: Iterable[Entry]) -> None:
    write_csv(file, map(_event_row, entries), EVENT_COLUMNS)


def write_picks(file: IO[str], entries: Iterable[Entry]) -> None:
    """In the columns that `arrayd locate` reads."""
    write_csv(file, (row for entry in entries for row in _pick_rows(entry)), PICK_COLUMNS)


def _event_row(entry: Entry) -> dict[str, Any]:
    event, place, ellipse = entry.event, entry.place, entry.origin.ellipse_km
    row = plain(event) | {
        "origin_time": iso(entry.origin.origin_time),
        "latitude": place.latitude if place else None,
        "longitude": place.longitude if place else None,
        "depth_km": entry.depth_km,
        "epicentre_fixed": entry.at_site,
        "major_km": ellipse and ellipse.major,
        "minor_km": ellipse and ellipse.minor,
        "major_azimuth_deg": ellipse and ellipse.azimuth_deg,
        "mw": event.details.source and event.details.source.mw,
        **entry.credit._asdict(),
        "review": event.decision,
        "simulated": entry.simulated,
        "picks": "; ".join(
            f"{p.evidence.array} {p.evidence.phase} {iso(p.time)}" for p in entry.picks
        ),
        "notes": one_line("; ".join(event.notes)),
    }
    return {name: _cell(row.get(name)) for name in EVENT_COLUMNS}


def _pick_rows(entry: Entry) -> Iterator[dict[str, Any]]:
    for pick in entry.picks:
        learnt = plain(pick.evidence.correction) or {}
        yield plain(pick.evidence) | {
            "delay_s": learnt.get("delay_s"),
            "learnt_backazimuth_deg": learnt.get("backazimuth_deg"),
            "learnt_error_deg": learnt.get("backazimuth_error_deg"),
            "event": None if entry.unassociated else entry.event.id,
            "site": entry.event.site,
            "station": pick.channel.station if pick.on_sensor else pick.evidence.array,
            "arrival_time": iso(pick.time),
            "backazimuth_deg": pick.backazimuth_deg,
            "velocity_km_s": pick.slowness_s_deg and pick.evidence.velocity_km_s,
            "amplitude_units": pick.units,
            "band_low_hz": pick.evidence.band_hz and pick.evidence.band_hz[0],
            "band_high_hz": pick.evidence.band_hz and pick.evidence.band_hz[1],
            "distance_km": pick.distance_km and round(pick.distance_km, 3),
            "simulated": _cell(entry.simulated),
            "defining": _cell(pick.time_defining),
        }


def _cell(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value
