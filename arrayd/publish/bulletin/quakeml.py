"""QuakeML 1.2, written an event at a time so that years of them fit in memory."""

import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import IO, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from arrayd.core.records import content_id
from arrayd.core.time import iso
from arrayd.core.version import __version__
from arrayd.formats.bulletins.records import NOT_LOCATED
from arrayd.publish.bulletin.columns import code, one_line
from arrayd.publish.bulletin.entries import Entry
from arrayd.publish.bulletin.picks import BulletinPick

_ROOT = "smi:local/arrayd"
HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="{_ROOT}/bulletin">
"""
TAIL = "  </eventParameters>\n</q:quakeml>\n"
_UNITS = {"nm/s": ("m/s", 1e-9), "nm/s2": ("m/(s*s)", 1e-9)}
_MEASURES = {"mb": ("Amb", "m", 1e-9), "ML": ("AML", "m", 1e-9), "Mc": ("END", "s", 1.0)}
_ANYWHERE_M = 2e7
_STAND_IN = "not located: the time and coordinates are those of the first arrival"

Fields = Mapping[str, Any]


def write_quakeml(file: IO[str], entries: Iterable[Entry]) -> None:
    file.write(HEAD)
    file.writelines(map(event_text, entries))
    file.write(TAIL)


def to_catalog(entries: Iterable[Entry]) -> Any:
    """An ObsPy Catalog."""
    from obspy import read_events

    text = io.StringIO()
    write_quakeml(text, entries)
    return read_events(io.BytesIO(text.getvalue().encode()), format="QUAKEML")


def public_id(entry: Entry) -> str:
    kind = "detection" if entry.unassociated else "event"
    return f"{_ROOT}/{kind}/{re.sub(r'[^A-Za-z0-9_.-]', '_', entry.event.id)}"


def stored_id(name: str) -> str:
    """An event's id, from that or from its `publicID`."""
    return name.removeprefix(f"{_ROOT}/event/")


def event_text(
    entry: Entry,
    earlier: Sequence[Entry] = (),
    arrivals: bool = True,
    kinds: Collection[str] | None = None,
) -> str:
    """One `event`, with the origins of `earlier` revisions, and magnitudes of these `kinds`."""
    event, base = entry.event, public_id(entry)
    parts: dict[str, dict[str, Fields]] = {}
    for revision in (entry, *earlier):
        for name, part in _parts(revision, arrivals, kinds if revision is entry else kinds and ()):
            parts.setdefault(name, {}).setdefault(part["@publicID"], part)
    preferred = next((f"{_origin_id(entry)}/{size.kind}" for size in entry.magnitudes()), None)
    fields = {
        "@publicID": base,
        "description": {"text": entry.region, "type": "region name"},
        # SeisComP tells an object's comments apart by their ids.
        "comment": [
            {"@id": f"{base}/comment/{content_id(line)}", "text": line}
            for line in dict.fromkeys(entry.remarks())
        ],
        "type": event.event_type,
        "typeCertainty": event.event_type and "suspected",
        "preferredOriginID": _origin_id(entry),
        "preferredMagnitudeID": preferred if _origin_id(entry) else None,
        "creationInfo": _creation(entry),
        **{name: list(found.values()) for name, found in parts.items()},
    }
    element = _fill(Element("event"), fields)
    indent(element, level=2)
    return f"    {tostring(element, encoding='unicode')}\n"


def _fill(element: Element, fields: Fields) -> Element:
    """Children from a mapping. "@" marks an attribute, a list repeats, and None is left out."""
    for name, given in fields.items():
        for value in given if isinstance(given, list) else [given]:
            if value is None:
                continue
            if name.startswith("@"):
                element.set(name[1:], value)
            elif isinstance(value, Mapping):
                _fill(SubElement(element, name), value)
            else:
                text = f"{value:.9g}" if isinstance(value, float) else str(value)
                SubElement(element, name).text = text.lower() if isinstance(value, bool) else text
    return element


def _quantity(value: Any, uncertainty: float | None = None) -> Fields | None:
    return None if value is None else {"value": value, "uncertainty": uncertainty}


def _credit(entry: Entry) -> dict[str, Any]:
    agency, author = entry.credit
    return {"agencyID": agency, "author": author or f"arrayd {__version__}"}


def _creation(entry: Entry) -> Fields:
    stored = iso(entry.stored) if entry.stored else None
    return _credit(entry) | {"creationTime": stored, "version": entry.event.revision}


def _origin_id(entry: Entry) -> str | None:
    if entry.unassociated or not (entry.place or any(pick.place for pick in entry.picks)):
        return None
    return f"{public_id(entry)}/origin/{entry.event.revision or 1}"


def _pick_id(entry: Entry, pick: BulletinPick) -> str:
    return f"{public_id(entry)}/pick/{pick.key}"


def _parts(
    entry: Entry, arrivals: bool, kinds: Collection[str] | None
) -> Iterable[tuple[str, Fields]]:
    if _origin_id(entry):
        yield "origin", _origin(entry, arrivals)
    for pick in entry.picks if arrivals else ():
        yield "pick", _pick(entry, pick)
    yield from _magnitudes(entry, arrivals, kinds)
    for pick in entry.picks if arrivals else ():
        if pick.evidence.amplitude is not None:
            yield "amplitude", _amplitude(entry, pick, pick.evidence.amplitude)


def _origin(entry: Entry, arrivals: bool) -> Fields:
    event, distances = entry.event, entry.distances_deg
    status = "rejected" if not event.exists else "confirmed" if event.decision else "preliminary"
    return {
        "@publicID": _origin_id(entry),
        "time": _quantity(iso(entry.origin.origin_time), entry.origin.origin_time_error_s),
        **(_hypocentre(entry) if entry.place else _stand_in(entry)),
        "quality": {
            "associatedPhaseCount": len(entry.picks),
            "usedPhaseCount": len(entry.defining),
            "usedStationCount": entry.stations_used,
            "standardError": entry.rms_s,
            "azimuthalGap": entry.gap_deg,
            "minimumDistance": min(distances, default=None),
            "maximumDistance": max(distances, default=None),
        },
        "evaluationMode": "manual" if event.review and event.review.edited else "automatic",
        "evaluationStatus": status,
        "creationInfo": _creation(entry),
        "arrival": [_arrival(entry, pick) for pick in entry.picks if arrivals],
    }


def _hypocentre(entry: Entry) -> Fields:
    assert entry.place and entry.depth_km is not None
    ellipse, error_km = entry.origin.ellipse_km, entry.depth_error_km
    return {
        "latitude": _quantity(entry.place.latitude),
        "longitude": _quantity(entry.place.longitude),
        "depth": _quantity(1000 * entry.depth_km, error_km and 1000 * error_km),
        "depthType": "operator assigned" if entry.depth_fixed else "from location",
        "epicenterFixed": entry.at_site,
        "originUncertainty": ellipse
        and {
            "minHorizontalUncertainty": ellipse.minor and 1000 * ellipse.minor,
            "maxHorizontalUncertainty": ellipse.major and 1000 * ellipse.major,
            "azimuthMaxHorizontalUncertainty": ellipse.azimuth_deg,
            "preferredDescription": "uncertainty ellipse",
            "confidenceLevel": 95,
        },
    }


def _stand_in(entry: Entry) -> Fields:
    """An origin must have coordinates, and other systems lose an event that has no origin."""
    place = next(pick.place for pick in entry.picks if pick.place)
    return {
        "latitude": _quantity(place.latitude),
        "longitude": _quantity(place.longitude),
        "epicenterFixed": True,
        "methodID": NOT_LOCATED,
        "originUncertainty": {
            "horizontalUncertainty": _ANYWHERE_M,
            "preferredDescription": "horizontal uncertainty",
        },
        "comment": {"text": _STAND_IN},
    }


def _arrival(entry: Entry, pick: BulletinPick) -> Fields:
    return {
        "@publicID": f"{_origin_id(entry)}/arrival/{pick.key}",
        "pickID": _pick_id(entry, pick),
        "phase": pick.evidence.phase,
        "azimuth": pick.azimuth_deg,
        "distance": pick.distance_deg,
        "timeResidual": pick.evidence.residual_s,
        "backazimuthResidual": pick.backazimuth_residual_deg,
        "timeWeight": float(pick.time_defining),
        "horizontalSlownessWeight": float(pick.slowness_defining),
        "backazimuthWeight": float(pick.backazimuth_defining),
    }


def _stream(pick: BulletinPick) -> Fields:
    return {
        "@networkCode": code(pick.channel.network, 8),
        "@stationCode": pick.station(8),
        "@locationCode": code(pick.channel.location, 8),
        "@channelCode": code(pick.channel.code, 8),
    }


def _pick(entry: Entry, pick: BulletinPick) -> Fields:
    evidence = pick.evidence
    renamed = pick.station(8) != evidence.array
    return {
        "@publicID": _pick_id(entry, pick),
        "time": _quantity(iso(pick.time), evidence.time_error_s),
        "waveformID": _stream(pick),
        "horizontalSlowness": _quantity(pick.slowness_s_deg, pick.slowness_error_s_deg),
        "backazimuth": _quantity(pick.backazimuth_deg, pick.backazimuth_error_deg),
        "phaseHint": evidence.phase,
        "evaluationMode": "manual" if evidence.manual else "automatic",
        "creationInfo": _credit(entry),
        "comment": {"text": one_line(f"array: {evidence.array}")} if renamed else None,
    }


def _amplitude(entry: Entry, pick: BulletinPick, amplitude: float) -> Fields:
    """The beam's largest swing in the band of the measurement."""
    unit, scale = _UNITS.get(pick.units, ("other", 1.0))
    return {
        "@publicID": f"{_pick_id(entry, pick)}/amplitude",
        "genericAmplitude": _quantity(scale * amplitude),
        "type": "A",
        "unit": unit,
        "period": _quantity(pick.evidence.period_s),
        "snr": pick.evidence.snr,
        "pickID": _pick_id(entry, pick),
        "waveformID": _stream(pick),
    }


def _magnitudes(
    entry: Entry, measurements: bool, kinds: Collection[str] | None
) -> Iterable[tuple[str, Fields]]:
    """The network magnitudes, each array's, and the measurements that those rest on."""
    origin_id = _origin_id(entry)
    streams = {pick.evidence.array: _stream(pick) for pick in entry.picks}
    for kind, value, stations, arrays in entry.magnitudes():
        if kinds is not None and kind not in kinds:
            continue
        base = f"{origin_id or public_id(entry)}/{kind}"
        ids = [f"{base}/{content_id(each.array)}" for each in arrays if origin_id and measurements]
        yield (
            "magnitude",
            {
                "@publicID": base,
                "mag": _quantity(value),
                "type": kind,
                "originID": origin_id,
                "stationCount": stations,
                "creationInfo": _creation(entry),
                "stationMagnitudeContribution": [{"stationMagnitudeID": id} for id in ids],
            },
        )
        for id, array in zip(ids, arrays, strict=False):
            (name, unit, scale), stream = _MEASURES[kind], streams.get(array.array)
            amplitude = {
                "@publicID": f"{id}/amplitude",
                "genericAmplitude": _quantity(scale * array.amplitude),
                "type": name,
                "unit": unit,
                "period": _quantity(array.period_s),
                "waveformID": stream,
            }
            magnitude = {
                "@publicID": id,
                "originID": origin_id,
                "mag": _quantity(array.value),
                "type": kind,
                "amplitudeID": f"{id}/amplitude",
                "waveformID": stream,
            }
            yield from (("amplitude", amplitude), ("stationMagnitude", magnitude))
