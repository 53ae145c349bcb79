"""QuakeML 1.2, written an event at a time so that years of them fit in memory."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import IO, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from arrayd.core.time import iso
from arrayd.core.version import __version__
from arrayd.publish.bulletin.entries import KM_A_DEGREE, BulletinPick, Entry

_ROOT = "smi:local/arrayd"
_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="{_ROOT}/bulletin">
"""
_UNITS = {"nm/s": ("m/s", 1e-9), "nm/s2": ("m/(s*s)", 1e-9)}

Fields = Mapping[str, Any]


def write_quakeml(file: IO[str], entries: Iterable[Entry]) -> None:
    file.write(_HEAD)
    for entry in entries:
        event = _event(entry)
        indent(event, level=2)
        file.write(f"    {tostring(event, encoding='unicode')}\n")
    file.write("  </eventParameters>\n</q:quakeml>\n")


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


def _event(entry: Entry) -> Element:
    event = entry.event
    base = f"{_ROOT}/event/{re.sub(r'[^A-Za-z0-9_.-]', '_', event.id)}"
    origin_id = f"{base}/origin/{event.revision or 1}" if entry.place else None
    picks = {f"{base}/pick/{number}": pick for number, pick in enumerate(entry.picks, 1)}
    magnitudes = _magnitudes(entry, base, origin_id)
    fields = {
        "@publicID": base,
        "description": {"text": entry.region, "type": "region name"},
        "comment": [{"text": line} for line in entry.remarks()],
        "type": event.event_type,
        "typeCertainty": event.event_type and "suspected",
        "preferredOriginID": origin_id,
        "preferredMagnitudeID": next((m["@publicID"] for m in magnitudes["magnitude"]), None),
        "creationInfo": {"author": f"arrayd {__version__}", "version": event.revision},
        "origin": origin_id and _origin(entry, origin_id, picks),
        "pick": [_pick(id, pick) for id, pick in picks.items()],
        **magnitudes,
    }
    fields["amplitude"] = [*magnitudes["amplitude"], *map(_amplitude, picks, picks.values())]
    return _fill(Element("event"), fields)


def _origin(entry: Entry, origin_id: str, picks: Mapping[str, BulletinPick]) -> Fields:
    assert entry.place
    event, ellipse = entry.event, entry.event.ellipse_km
    used, distances = entry.defining, entry.distances_deg
    status = "rejected" if not event.exists else "confirmed" if event.decision else "preliminary"
    return {
        "@publicID": origin_id,
        "time": _quantity(iso(event.origin_time), event.origin_time_error_s),
        "latitude": _quantity(entry.place.latitude),
        "longitude": _quantity(entry.place.longitude),
        "depth": _quantity(1000 * entry.depth_km),
        "depthType": "from location" if event.details.hypocentre else "operator assigned",
        "epicenterFixed": entry.at_site,
        "quality": {
            "associatedPhaseCount": len(entry.picks),
            "usedPhaseCount": len(used),
            "usedStationCount": len({phase.array for phase in used}),
            "standardError": entry.rms_s,
            "azimuthalGap": entry.gap_deg,
            "minimumDistance": min(distances, default=None),
            "maximumDistance": max(distances, default=None),
        },
        "originUncertainty": ellipse
        and {
            "minHorizontalUncertainty": ellipse.minor and 1000 * ellipse.minor,
            "maxHorizontalUncertainty": ellipse.major and 1000 * ellipse.major,
            "azimuthMaxHorizontalUncertainty": ellipse.azimuth_deg,
            "preferredDescription": "uncertainty ellipse",
            "confidenceLevel": 95,
        },
        "evaluationMode": "automatic",
        "evaluationStatus": status,
        "arrival": [
            {
                "@publicID": f"{origin_id}/arrival/{number}",
                "pickID": pick_id,
                "phase": pick.evidence.phase,
                "azimuth": pick.azimuth_deg,
                "distance": pick.distance_km and pick.distance_km / KM_A_DEGREE,
                "timeResidual": pick.evidence.residual_s,
                "backazimuthResidual": pick.slowness_s_deg and pick.backazimuth_residual_deg,
                "timeWeight": float(pick.defining),
            }
            for number, (pick_id, pick) in enumerate(picks.items(), 1)
        ],
    }


def _stream(pick: BulletinPick) -> Fields:
    return {"@networkCode": pick.network[:8], "@stationCode": pick.station(8)}


def _pick(pick_id: str, pick: BulletinPick) -> Fields:
    evidence, slowness = pick.evidence, pick.slowness_s_deg
    error = evidence.slowness_error_s_km and KM_A_DEGREE * evidence.slowness_error_s_km
    turn_deg = math.degrees(math.atan2(error, slowness)) if error and slowness else None
    return {
        "@publicID": pick_id,
        "time": _quantity(iso(pick.time), evidence.time_error_s),
        "waveformID": _stream(pick),
        "horizontalSlowness": _quantity(slowness, error),
        "backazimuth": _quantity(pick.backazimuth_deg, turn_deg),
        "phaseHint": evidence.phase,
        "evaluationMode": "automatic",
        "comment": {"text": f"array: {evidence.array}"}
        if pick.station(8) != evidence.array
        else None,
    }


def _amplitude(pick_id: str, pick: BulletinPick) -> Fields | None:
    """The beam's largest swing in the band of the measurement."""
    if (amplitude := pick.evidence.amplitude) is None:
        return None
    unit, scale = _UNITS.get(pick.units, ("other", 1.0))
    return {
        "@publicID": f"{pick_id}/amplitude",
        "genericAmplitude": _quantity(scale * amplitude),
        "type": "A",
        "unit": unit,
        "period": _quantity(pick.evidence.period_s),
        "snr": pick.evidence.snr,
        "pickID": pick_id,
        "waveformID": _stream(pick),
    }


def _magnitudes(entry: Entry, base: str, origin_id: str | None) -> dict[str, list[Fields]]:
    """The network magnitudes, each array's, and the measurements that those rest on."""
    found: dict[str, list[Fields]] = {"magnitude": [], "stationMagnitude": [], "amplitude": []}
    streams = {pick.evidence.array: _stream(pick) for pick in entry.picks}
    for kind, value, arrays in entry.magnitudes():
        ids = [f"{base}/{kind}/{number}" for number in range(1, len(arrays) + 1) if origin_id]
        for id, array in zip(ids, arrays, strict=False):
            local, stream = kind == "ML", streams.get(array.array)
            size = (array.amplitude_nm or 0.0) * 1e-9 if local else array.duration_s
            found["amplitude"].append(
                {
                    "@publicID": f"{id}/amplitude",
                    "genericAmplitude": _quantity(size),
                    "type": "AML" if local else "END",
                    "unit": "m" if local else "s",
                    "waveformID": stream,
                }
            )
            found["stationMagnitude"].append(
                {
                    "@publicID": id,
                    "originID": origin_id,
                    "mag": _quantity(array.ml if local else array.mc),
                    "type": kind,
                    "amplitudeID": f"{id}/amplitude",
                    "waveformID": stream,
                }
            )
        found["magnitude"].append(
            {
                "@publicID": f"{base}/{kind}",
                "mag": _quantity(value),
                "type": kind,
                "originID": origin_id,
                "stationCount": len(arrays) or None,
                "stationMagnitudeContribution": [{"stationMagnitudeID": id} for id in ids],
            }
        )
    return found
