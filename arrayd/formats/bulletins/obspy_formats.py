"""The bulletins that ObsPy reads: QuakeML, SeisComP XML, Nordic, and IMS1.0 or ISF.

The two in fixed columns go to it an event at a time, so that a fault has a line.
"""

import io
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import KM_PER_DEG
from arrayd.core.records import NOT_EXISTING
from arrayd.core.time import ns
from arrayd.formats.bulletins.records import (
    BY_SLOWNESS,
    NOT_LOCATED,
    ListedArrival,
    ListedEvent,
    by_scale,
    in_order,
    is_deleted,
    measured,
    place_at,
    without_origin,
)

log = logging.getLogger(__name__)

QUAKEML, SEISCOMP, NORDIC, IMS = "QuakeML", "SeisComP XML", "Nordic", "IMS1.0"
_REMEDIES = {
    QUAKEML: "give QuakeML 1.2, or a table with origin_time",
    SEISCOMP: "give events in schema 0.7 to 0.14, or have SeisComP export QuakeML",
    NORDIC: "check the columns of the event that starts here",
    IMS: "check the columns of the event that starts here, which must be in the short form",
}
_NOT_AN_ONSET = re.compile(r"I?AM|IV[Mm]|AP$|END$")
_SAME_ONSET_S = 5.0
_NORDIC_WIDTH, _IMS_WIDTH = 80, 140
_IMS_EVENT = re.compile(r"event\s+(\S+)\s*(.*)", re.IGNORECASE)
_IMS_BLOCKS = {"date": "origins", "magnitude": "magnitudes", "sta": "phases", "year": "papers"}


def read_xml(content: bytes, path: Path, format: str) -> list[ListedEvent]:
    import obspy

    with _reading(path, format):
        catalog = obspy.read_events(
            io.BytesIO(content), format="QUAKEML" if format == QUAKEML else "SCML"
        )
    names = [str(event.resource_id) for event in catalog]
    short = [re.split(r"[/=]", name)[-1] for name in names]
    names = short if len(set(short)) == len(short) else names
    return [
        _with_remarks(
            _listed(event, name),
            [each.text or "" for each in (*event.event_descriptions, *event.comments)],
        )
        for event, name in zip(catalog, names, strict=True)
    ]


def read_nordic(text: str, path: Path) -> list[ListedEvent]:
    from obspy.io.nordic.core import read_nordic as read

    events = []
    for number, (start, lines) in enumerate(_nordic_events(text), 1):
        # Without a line of another type, ObsPy takes each origin for an event.
        padded = [line.ljust(_NORDIC_WIDTH) for line in lines]
        padded[0] = padded[0][:79] + (padded[0][79].strip() or "1")
        padded.insert(1, "3".rjust(_NORDIC_WIDTH))
        with _reading(path, NORDIC, start):
            (event,) = read(io.StringIO("\n".join(padded) + "\n"))
        event.preferred_magnitude_id = None  # ObsPy ranks them by type, and SEISAN by their order
        if padded[0][22] == " ":  # which ObsPy presumes to be an earthquake
            event.event_type = None
        name = event.get("extra", {}).get("nordic_event_id", {}).get("value") or str(number)
        listed = _listed(event, name, every_pick=True)
        events.append(_with_remarks(replace(listed, line=start), (line[:79] for line in lines)))
    return events


def _nordic_events(text: str) -> list[tuple[int, list[str]]]:
    """Each event's first line number and its lines. A compact file has a line for each."""
    numbered = enumerate(map(str.rstrip, text.split("\n")), 1)
    runs = [list(run) for filled, run in groupby(numbered, lambda each: bool(each[1])) if filled]
    if len(runs) == 1 and all(line[79:] == "1" for _, line in runs[0]):
        runs = [[each] for each in runs[0]]
    return [(run[0][0], [line for _, line in run]) for run in runs]


def read_ims(text: str, path: Path) -> list[ListedEvent]:
    from obspy.io.iaspei.core import ISFReader

    lines = text.split("\n")
    if found := re.search(r"(?im)^\s*DATA_TYPE .*(:LONG|GSE2).*", text):
        cause = f"{found[0].strip()[:60]!r} is not the short form of IMS1.0"
        raise InputError(Problem(cause, "ask for IMS1.0:short or ISF", path))
    starts = [at for at, line in enumerate(lines) if _IMS_EVENT.match(line)]
    events = []
    for start, stop in pairwise([*starts, len(lines)]):
        blocks, remarks = _ims_blocks(lines[start + 1 : stop])
        if not blocks and lines[start - 1].upper().startswith("DATA_TYPE"):
            continue  # a title that starts with the word
        name, region = _IMS_EVENT.findall(lines[start])[0]
        whole = ["DATA_TYPE BULLETIN IMS1.0:short", "Title", "Event        1"]
        for block in ("origins", "magnitudes", "phases"):
            # ObsPy strips a line and then indexes its last columns, which may be blank.
            whole += [f"{line:{_IMS_WIDTH}}." for line in blocks.get(block, ())]
        with _reading(path, IMS, start + 1):
            (event,) = ISFReader(io.StringIO("\n".join([*whole, "STOP"]))).deserialize()
        listed = replace(_listed(event, name, every_pick=True), line=start + 1)
        events.append(_with_remarks(listed, [region, *remarks]))
    return events


def _ims_blocks(lines: Sequence[str]) -> tuple[dict[str, list[str]], list[str]]:
    """An event's blocks under their headings, and its comments.

    Of the origins only the prime one is kept, or else the last, as at the ISC.
    """
    blocks: dict[str, list[str]] = {}
    remarks, block, prime = [], "", None
    for line in filter(str.strip, lines):
        words = line.lower().split()
        if words == ["stop"] or words[0] == "data_type":
            break
        if words[0].startswith("("):
            remarks.append(line.strip(" ()"))
            if block == "origins" and words[0].startswith("(#prime"):
                prime = blocks[block][-1]
        elif words[0] in _IMS_BLOCKS and not any(map(str.isdigit, line)):
            block = _IMS_BLOCKS[words[0]]
            blocks.setdefault(block, [line])
        elif block:
            blocks[block].append(line)
    if origins := blocks.get("origins"):
        origins[1:] = [prime] if prime else origins[1:][-1:]
    return blocks, remarks


@contextmanager
def _reading(path: Path, format: str, line: int | None = None) -> Iterator[None]:
    """One message for whatever ObsPy raises. Of its warnings, only a lost event matters."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:  # ObsPy raises the bare class
            problem = Problem(f"cannot be read as {format}", _REMEDIES[format], path, line)
            raise InputError(problem) from error
    for said in dict.fromkeys(str(warning.message) for warning in caught):
        if "event will be ignored" in said:
            log.warning("%s", Problem(said, file=path))


def _listed(event: Any, name: str, every_pick: bool = False) -> ListedEvent:
    origin = next(iter(_ranked(event.origins, event.preferred_origin_id)), None)
    arrivals = in_order(_with_directions(list(_arrivals(event, origin, every_pick))))
    if origin is None or origin.time is None:
        return replace(without_origin(name, arrivals), event_type=event.event_type)
    magnitudes = sorted(event.magnitudes, key=lambda m: str(m.origin_id) != str(origin.resource_id))
    located = str(origin.method_id) != NOT_LOCATED
    return ListedEvent(
        id=name,
        origin_time=origin.time.ns,
        place=place_at(origin.latitude, origin.longitude) if located else None,
        depth_km=None if origin.depth in (None, -999_000) else origin.depth / 1000.0,
        event_type=NOT_EXISTING if is_deleted(origin.evaluation_status) else event.event_type,
        arrivals=arrivals,
        magnitudes=by_scale(
            (each.magnitude_type, each.mag)
            for each in _ranked(magnitudes, event.preferred_magnitude_id)
            if not is_deleted(each.evaluation_status)
        ),
    )


def _ranked(items: Iterable[Any], preferred_id: Any) -> list[Any]:
    """The preferred one first and the rejected last. ObsPy's own look-up spans all open files."""
    return sorted(
        items,
        key=lambda each: (
            str(each.resource_id) != str(preferred_id),
            is_deleted(each.evaluation_status),
        ),
    )


def _arrivals(event: Any, origin: Any, every_pick: bool) -> Iterator[ListedArrival]:
    """The picks of this origin, or all of them if it names none."""
    phases = {str(each.pick_id): each.phase for each in (origin.arrivals if origin else ())}
    for pick in event.picks:
        key = str(pick.resource_id)
        phase = phases.get(key) or pick.phase_hint or None
        wanted = key in phases or every_pick or not phases
        if not wanted or pick.time is None or is_deleted(pick.evaluation_status):
            continue
        if not _NOT_AN_ONSET.match(phase or ""):
            yield ListedArrival(
                station=pick.waveform_id.station_code if pick.waveform_id else None,
                phase=phase and str(phase),
                time=pick.time.ns,
                backazimuth_deg=_azimuth_deg(pick.backazimuth),
                slowness_s_km=measured(pick.horizontal_slowness, KM_PER_DEG),
                time_error_s=_error(pick.time_errors),
                backazimuth_error_deg=_error(pick.backazimuth_errors),
                slowness_error_s_km=_error(pick.horizontal_slowness_errors, KM_PER_DEG),
            )


def _with_directions(readings: list[ListedArrival]) -> list[ListedArrival]:
    """Nordic gives a direction a line of its own, BAZ, at about the time of its onset."""
    onsets = [each for each in readings if not (each.phase or "").startswith("BAZ")]
    for aim in (each for each in readings if (each.phase or "").startswith("BAZ")):
        apart = [
            (abs((onset.time or 0) - (aim.time or 0)), at)
            for at, onset in enumerate(onsets)
            if onset.station == aim.station and onset.backazimuth_deg is None
        ]
        if apart and min(apart)[0] <= ns(_SAME_ONSET_S):
            at = min(apart)[1]
            onsets[at] = replace(
                onsets[at], backazimuth_deg=aim.backazimuth_deg, slowness_s_km=aim.slowness_s_km
            )
    return onsets


def _azimuth_deg(value: float | None) -> float | None:
    """The nulls -1, -999 and 999 outlive a conversion from one format to another."""
    return None if value is None or value == -1 or abs(value) > 360 else float(value) % 360


def _error(errors: Any, unit: float = 1.0) -> float | None:
    return measured(getattr(errors, "uncertainty", None), unit)


def _with_remarks(event: ListedEvent, remarks: Iterable[str]) -> ListedEvent:
    """Our own bulletins put in remarks what the formats have no field for."""
    said = [remark.strip() for remark in remarks]
    facts = {name: value for name, _, value in (line.partition(": ") for line in reversed(said))}
    if "arrayd id" not in facts:
        return event
    teleseism = event.place is None and any(line.endswith("Teleseism") for line in said)
    teleseism |= any(line.startswith(f"epicentre: {BY_SLOWNESS}") for line in said)
    return replace(
        event,
        id=facts["arrayd id"].partition(" revision")[0],
        event_type=NOT_EXISTING
        if facts.get("review", "").startswith("rejected")
        else event.event_type,
        site=facts.get("site"),
        teleseism=teleseism,
        has_origin=event.has_origin or (teleseism and bool(event.arrivals)),
    )
