"""Messages for a person to read: a row for each detection, and each event with its evidence."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from arrayd.core.messages import Message
from arrayd.core.time import NS, iso, parse_time
from arrayd.formats.text import printable

_ROW = "{:<23} {:<10} {:<5} {:>7} {:>7} {:>9} {:>7}  {}"
_HEAD = _ROW.format("time (UTC)", "array", "phase", "from", "km/s", "rel.power", "SNR", "band")
_INDENT = " " * 4
_OUTCOMES = {
    "picked": "onset picked",
    "fits": "slowness fits, no onset",
    "failed": "failed",
    "no_data": "no data",
}

Fields = Mapping[str, Any]


class Report:
    """Prints messages as they come, so that a live stream and a long replay need no memory."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._in_rows = self._begun = False
        self._counts = Counter[str]()

    def print_all(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self.print(message)

    def print(self, message: Message) -> None:
        kind = message["topic"].partition(".")[0]
        if message.get("revision", 1) == 1:
            self._counts[f"{message['status']} event" if kind == "event" else kind] += 1
        if self._as_json:
            print(message.to_json(), flush=True)
            return
        lines = list(_LAYOUTS.get(kind, _other)(message))
        is_row = kind in ("detection", "health")
        if kind == "detection" and self._counts[kind] == 1:
            lines.insert(0, _HEAD)
        if self._begun and not (is_row and self._in_rows):
            lines.insert(0, "")
        self._in_rows, self._begun = is_row, True
        print("\n".join(map(printable, lines)), flush=True)

    @property
    def summary(self) -> str:
        counts = [f"{n:,} {what}{'s' * (n != 1)}" for what, n in sorted(self._counts.items())]
        return ", ".join(counts) or "no detections"


def _detection(found: Fields) -> Iterator[str]:
    yield _ROW.format(
        _when(found["time"]),
        found["array"],
        found["phase"],
        _show("{:.1f}°", found["backazimuth_deg"]),
        _show("{:.3g}", found["velocity_km_s"]),
        _show("{:.2f}", found["rel_power"]),
        _show("{:.1f}", found["snr"]),
        _band(found["band_hz"]),
    )


def _event(event: Fields) -> Iterator[str]:
    yield f"{_when(event['origin_time'])}  {_verdict(event)}"
    yield from (_INDENT + line for line in _findings(event))


def _verdict(event: Fields) -> str:
    what = event["event_type"] or ("teleseism" if event.get("teleseism") else "event")
    what = f"suspected {what}" if event["event_type"] and not event.get("review") else what
    where = f"at {event.get('site_name') or event['site']}" if event["site"] else "at no known site"
    return _joined(
        f"{_label(event)}EVENT  {what} {where}: {event['status']}",
        event["needs_review"] and "needs review",
        event["revision"] > 1 and f"revision {event['revision']}",
    )


def _findings(event: Fields) -> Iterator[str]:
    if event["latitude"] is not None:
        ellipse = event["ellipse_km"] or {}
        yield _joined(
            f"located at {_place(event)}",
            _show("95% within {:.3g} by {:.3g} km", *map(ellipse.get, ("major", "minor")), no=""),
            _show("ML {:.1f}", event["ml"], no=""),
            _show("coda magnitude {:.1f}", event["mc"], no=""),
            _show("about {:.3g} t", event["yield_t"], no=""),
        )
    if len(event["candidates"]) > 1:
        ranked = sorted(event["candidates"].items(), key=lambda item: -item[1])
        yield "candidates: " + ", ".join(f"{site} {share:.0%}" for site, share in ranked)
    for phase in event["phases"]:
        yield _phase(phase)
        yield from (_INDENT + line for line in _reasons(phase))
    yield from _reasons(event)
    yield from (f"review: {reason}" for reason in event["review_reasons"])
    if review := event.get("review"):
        yield _joined(f"analyst: {review.get('decision')}", review.get("note"))


def _phase(phase: Fields) -> str:
    direction = "{:.1f}° at {:.3g} km/s"
    expected = phase["expected_backazimuth_deg"], phase["expected_velocity_km_s"]
    return _joined(
        f"{phase['phase']} at {phase['array']}: {_OUTCOMES.get(phase['outcome'], '')}",
        phase["time"] and _when(phase["time"])[11:],
        _show(f"from {direction}", phase["backazimuth_deg"], phase["velocity_km_s"], no="")
        + _show(f" (expected {direction})", *expected, no=""),
        phase["band_hz"] and _band(phase["band_hz"]),
        _show("SNR {:.1f}", phase["snr"], no=""),
    )


def _reasons(holder: Fields) -> Iterator[str]:
    for check in holder["checks"]:
        yield f"{'pass' if check['passed'] else 'FAIL'}  {check['text']}"
    yield from (f"note  {note}" for note in holder["notes"])


def _alert(alert: Fields) -> Iterator[str]:
    yield (
        f"{_when(alert['time'])}  {_label(alert)}ALERT  "
        f"at {alert['site']} until {alert['until'][11:19]}: "
        f"radius {alert['radius_km']:.2f} km, height {alert['height_km']:.2f} km, "
        f"probability {alert['probability']:.2f}"
    )
    yield from (f"{_INDENT}note  {note}" for note in alert["notes"])


def _health(health: Fields) -> Iterator[str]:
    bad = [f"{channel} {state}" for channel, state in health["channels"].items() if state != "ok"]
    total = len(health["channels"])
    yield f"{_when(health['time']):<23} {health['array']:<10} " + _joined(
        f"health {health['state']}",
        _show("{:,.1f} s behind", health["latency_s"], no=""),
        f"{total - len(bad)} of {total} channels ok",
        *bad[:5],
    )


def _other(message: Fields) -> Iterator[str]:
    yield Message(message).to_json()


_LAYOUTS = {"detection": _detection, "event": _event, "alert": _alert, "health": _health}


def _label(message: Fields) -> str:
    return "SIMULATED " if message["provenance"].get("simulated") else ""


def _when(time: str | None) -> str:
    """To the nearest hundredth of a second, as on the page."""
    return iso(parse_time(time) + NS // 200)[:22].replace("T", " ") if time else "-"


def _place(event: Fields) -> str:
    north, east = event["latitude"], event["longitude"]
    return f"{abs(north):.3f}°{'NS'[north < 0]} {abs(east):.3f}°{'EW'[east < 0]}"


def _band(band_hz: list[float]) -> str:
    return "{:.3g}–{:.3g} Hz".format(*band_hz)


def _show(layout: str, *values: float | None, no: str = "-") -> str:
    return no if None in values else layout.format(*values)


def _joined(*parts: Any) -> str:
    return ", ".join(part for part in parts if part)
