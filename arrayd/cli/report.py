"""Messages for a person to read: a row for each detection, and each event with its evidence."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from arrayd.core.messages import Message, from_message, kind_of
from arrayd.core.records import Alert, Band, Detection, Event, PhaseEvidence, Signal
from arrayd.core.time import Time, iso, parse_time
from arrayd.formats.text import printable
from arrayd.plot.formats import place_text, source_text, utc

_ROW = "{:<23} {:<10} {:<5} {:>7} {:>7} {:>9} {:>7}  {}"
_HEAD = _ROW.format("time (UTC)", "array", "phase", "from", "km/s", "rel.power", "SNR", "band")
_INDENT = " " * 4
_OUTCOMES = {
    "picked": "onset picked",
    "fits": "slowness fits, no onset",
    "failed": "failed",
    "no_data": "no data",
}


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
        kind = kind_of(message["topic"])
        if message.get("revision", 1) == 1:
            noun = "health message" if kind == "health" else kind
            self._counts[f"{message['status']} event" if kind == "event" else noun] += 1
        if self._as_json:
            print(message.to_json(), flush=True)
            return
        lines = list(_lines(kind, message))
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


def _lines(kind: str, message: Message) -> Iterable[str]:
    """Health is never stored and has no record to turn into. An unknown topic stays JSON."""
    if kind in _LAYOUTS:
        return _LAYOUTS[kind](from_message(message))
    return _health(message) if kind == "health" else [message.to_json()]


def _detection(found: Detection) -> Iterator[str]:
    yield _ROW.format(
        _when(found.time),
        found.array,
        found.phase,
        _show("{:.1f}°", found.backazimuth_deg),
        _show("{:.3g}", found.velocity_km_s),
        _show("{:.2f}", found.rel_power),
        _show("{:.1f}", found.snr),
        _band(found.band_hz),
    )


def _signal(signal: Signal) -> Iterator[str]:
    end = f"{'beyond' if signal.goes_on else 'until'} {iso(signal.end_time)[11:19]}"
    yield f"{_when(signal.time)}  {_label(signal)}SIGNAL  " + _joined(
        f"at {signal.array} {end}",
        _show("from {:.1f}° at {:.3g} km/s", signal.backazimuth_deg, signal.velocity_km_s),
        _band(signal.band_hz),
        _show("F {:.1f}", signal.f_statistic),
        f"up to {signal.amplitude:.3g} {signal.amplitude_units}",
    )
    yield from (f"{_INDENT}FAIL  {check.text}" for check in signal.checks)


def _event(event: Event) -> Iterator[str]:
    yield f"{_when(event.origin_time)}  {_verdict(event)}"
    yield from (_INDENT + line for line in _findings(event))


def _verdict(event: Event) -> str:
    if not (event.exists or event.review):
        why = (
            f"merged into {event.superseded_by}" if event.superseded_by else "refuted by more data"
        )
        return f"{_label(event)}EVENT  {event.id} is withdrawn: {why}"
    what = event.event_type or ("teleseism" if event.teleseism else "event")
    what = f"suspected {what}" if event.event_type and not event.decision else what
    where = f"at {event.site_name or event.site}" if event.site else "at no known site"
    return _joined(
        f"{_label(event)}EVENT  {what} {where}: {event.status}",
        event.needs_review and "needs review",
        (event.revision or 1) > 1 and f"revision {event.revision}",
    )


def _findings(event: Event) -> Iterator[str]:
    if event.place:
        ellipse = event.ellipse_km
        yield _joined(
            f"located at {place_text(event.place)}",
            ellipse
            and _show("95% within {:.3g} by {:.3g} km", ellipse.major, ellipse.minor, no=""),
            _show("ML {:.1f}", event.ml, no=""),
            _show("Mcat {:.1f}", event.mcat, no=""),
            _show("coda magnitude {:.1f}", event.mc, no=""),
            _show("about {:.3g} t", event.yield_t, no=""),
        )
    if source := event.distant_source:
        yield _joined(source_text(source), _show("mb {:.1f}", event.mb, no=""))
    if len(event.candidates) > 1:
        ranked = sorted(event.candidates.items(), key=lambda item: -item[1])
        yield "candidates: " + ", ".join(f"{site} {share:.0%}" for site, share in ranked)
    for like in (event.details.resembles or {}).values():
        if like.familiar and like.events:
            yield "resembles: " + ", ".join(f"{e.id} ({e.similarity:.2f})" for e in like.events)
    for phase in event.phases:
        yield _phase(phase)
        yield from (_INDENT + line for line in _reasons(phase))
    yield from _reasons(event)
    yield from (f"review: {reason}" for reason in event.review_reasons)
    if review := event.review:
        yield _joined(f"analyst: {review.decision}", review.note)
        yield from (f"note by {n.analyst or 'an analyst'}: {n.note}" for n in review.later_notes)


def _phase(phase: PhaseEvidence) -> str:
    direction = "{:.1f}° at {:.3g} km/s"
    expected = phase.expected_backazimuth_deg, phase.expected_velocity_km_s
    return _joined(
        f"{phase.phase} at {phase.array}: {_OUTCOMES.get(phase.outcome, '')}",
        phase.time and _when(phase.time)[11:],
        _show(f"from {direction}", phase.backazimuth_deg, phase.velocity_km_s, no="")
        + _show(f" (expected {direction})", *expected, no=""),
        phase.band_hz and _band(phase.band_hz),
        _show("SNR {:.1f}", phase.snr, no=""),
    )


def _reasons(holder: Event | PhaseEvidence) -> Iterator[str]:
    for check in holder.checks:
        yield f"{'pass' if check.passed else 'FAIL'}  {check.text}"
    yield from (f"note  {note}" for note in holder.notes)


def _alert(alert: Alert) -> Iterator[str]:
    yield (
        f"{_when(alert.time)}  {_label(alert)}ALERT  "
        f"at {alert.site} until {iso(alert.until)[11:19]}: "
        f"radius {alert.radius_km:.2f} km, height {alert.height_km:.2f} km, "
        f"probability {alert.probability:.2f}"
    )
    yield from (f"{_INDENT}note  {note}" for note in alert.notes)


def _health(health: Message) -> Iterator[str]:
    bad = [f"{channel} {state}" for channel, state in health["channels"].items() if state != "ok"]
    total = len(health["channels"])
    time = parse_time(health["time"]) if health["time"] else None
    yield f"{_when(time):<23} {health['array']:<10} " + _joined(
        f"health {health['state']}",
        _show("{:,.1f} s behind", health["latency_s"], no=""),
        f"{total - len(bad)} of {total} channels ok",
        *bad[:5],
    )


_LAYOUTS: dict[str, Callable[[Any], Iterator[str]]] = {
    "detection": _detection,
    "signal": _signal,
    "event": _event,
    "alert": _alert,
}


def _label(result: Event | Alert | Signal) -> str:
    return "SIMULATED " if result.provenance and result.provenance.simulated else ""


def _when(time: Time | None) -> str:
    """To the nearest hundredth of a second, as on the page."""
    return "-" if time is None else utc(time, 2)


def _band(band_hz: Band) -> str:
    return "{:.3g}–{:.3g} Hz".format(*band_hz)


def _show(layout: str, *values: float | None, no: str = "-") -> str:
    return no if None in values else layout.format(*values)


def _joined(*parts: Any) -> str:
    return ", ".join(part for part in parts if part)
