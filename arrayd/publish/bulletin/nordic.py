"""SEISAN's Nordic format, in the 80 columns of its second version (SEISAN 12 and later).

ObsPy 1.5's writer of that version fails on a backazimuth's weight. The `IAML` line has the time of
the last S, and `IAmb` and `END` that of P.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count, islice
from typing import IO

from arrayd.core.time import DAY, NS, Time, to_datetime
from arrayd.publish.bulletin.columns import ascii_lines, code, number
from arrayd.publish.bulletin.entries import Entry
from arrayd.publish.bulletin.picks import BulletinPick

_PHASES = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7"
_MAGNITUDES = {"mb": "b", "ML": "L", "Mc": "C", "Mw": "W", "Mcat": " "}
_MEASURES = {"mb": "IAmb", "ML": "IAML", "Mc": "END"}
_TYPES = {
    "earthquake": " ",
    "volcanic eruption": "V",
    "sonic boom": "S",
    "ice quake": "C",
    **dict.fromkeys(("landslide", "rockslide", "snow avalanche"), "L"),
    **dict.fromkeys(("induced or triggered event", "rock burst", "mine collapse"), "I"),
    **dict.fromkeys(("quarry blast", "blasting levee", "road cut"), "P"),
}
_CONFIRMED = {"P": "E", " ": "Q"}
_REGIONAL_FROM_KM, _DISTANT_FROM_KM = 1000.0, 3000.0
_MS = 1_000_000
_IDS_REMEMBERED = 1000


def write_nordic(file: IO[str], entries: Iterable[Entry]) -> None:
    taken: deque[Time] = deque(maxlen=_IDS_REMEMBERED)
    for entry in entries:
        taken.append(next(second for second in id_seconds(entry) if second not in taken))
        file.write(s_file(entry, taken[-1]))


def id_seconds(entry: Entry) -> Iterator[Time]:
    """SEISAN knows an event by a second: that of its first origin, or the next that is free."""
    return count(entry.first.origin_time // NS * NS, NS)


def s_file_name(second: Time, letter: str) -> str:
    """The path of an S-file within a SEISAN database."""
    return f"{to_datetime(second):%Y/%m/%d-%H%M-%S{letter}.S%Y%m}"


def distance_class(entry: Entry) -> str:
    """L, R or D, for local, regional or distant."""
    nearest_km = min((pick.distance_km or 0.0 for pick in entry.picks), default=0.0)
    if entry.event.teleseism or nearest_km >= _DISTANT_FROM_KM:
        return "D"
    return "R" if nearest_km >= _REGIONAL_FROM_KM else "L"


def s_file(entry: Entry, id_second: Time) -> str:
    """One event, ended by its blank line."""
    # Picks have only an hour, counted from the origin's midnight, so none may come before that.
    origin = entry.origin.origin_time // _MS * _MS
    first = min((pick.time for pick in entry.picks), default=origin) // _MS * _MS
    origin = origin if first >= origin // DAY * DAY else first
    action = (
        f" ACTION:{'UPD' if entry.event.review else 'NEW'} {to_datetime(entry.date):%y-%m-%d %H:%M}"
        f" OP:{code(entry.credit.author or 'auto', 4):4} STATUS:{'':15}"
        f"ID:{to_datetime(id_second):%Y%m%d%H%M%S}"
    )
    remarks = (line for text in entry.remarks_for_columns(5) for line in ascii_lines(text, 78))
    lines = [
        *_hypocentre(entry, origin),
        f"{action:79}I",
        *(f" {line:78}3" for line in remarks),
        _PHASES,
        *_readings(entry, origin // DAY * DAY),
        "",
    ]
    return "".join(f"{line:80}\n" for line in lines)


def _real(value: float | None, width: int, decimals: int) -> str:
    return number(value, width, decimals, point=True)


def _agency(entry: Entry) -> str:
    return f"{code(entry.credit.agency or '', 3):3}"


def _event_type(entry: Entry) -> str:
    kind = entry.event.event_type
    if kind is None:
        return " "
    letter = _TYPES.get(kind, "P" if kind.endswith("explosion") else "O")
    return _CONFIRMED.get(letter, letter) if entry.event.decision else letter


def _hypocentre(entry: Entry, origin: Time) -> Iterator[str]:
    """The lines of type 1, H (the same with more decimals) and E (the errors)."""
    place, agency = entry.place, _agency(entry)
    latitude, longitude = (place.latitude, place.longitude) if place else (None, None)
    minute, milliseconds = f" {to_datetime(origin):%Y %m%d %H%M} ", origin // _MS % 60_000
    sizes = "".join(
        f"{_real(size.value, 4, 1)}{_MAGNITUDES[size.kind]}{agency}"
        for size in islice(entry.magnitudes(), 3)
    )
    yield (
        f"{minute}{milliseconds // 100 / 10:4.1f} {distance_class(entry)}{_event_type(entry)}"
        f"{_real(latitude, 7, 3)}{_real(longitude, 8, 3)}{_real(entry.depth_km, 5, 1)}"
        f"{' F'[entry.depth_fixed]}{' F'[entry.at_site]}{agency}"
        f"{number(entry.stations_used or None, 3, 0)}{_real(entry.rms_s, 4, 2)}{sizes:24}1"
    )
    precise = (
        f"{minute}{milliseconds / 1000:6.3f} {_real(latitude, 9, 5)} {_real(longitude, 10, 5)} "
        f"{_real(entry.depth_km, 8, 3)} {_real(entry.rms_s, 6, 3)} {agency}"
    )
    if place:
        yield f"{precise:79}H"
    if covariance := entry.covariance_km2:
        east, north, both = covariance
        yield (
            f" GAP={number(entry.gap_deg, 3, 0)}   {agency}"
            f"{_real(entry.origin.origin_time_error_s, 6, 2)}    {_real(math.sqrt(north), 6, 3)}  "
            f"{_real(math.sqrt(east), 6, 3)}{_real(entry.depth_error_km or 0.0, 5, 3)}"
            f"{both:12.4E}{0.0:12.4E}{0.0:12.4E}E"
        )


def _readings(entry: Entry, midnight: Time) -> Iterator[str]:
    """A line for each onset, direction, amplitude and coda length."""
    for pick in entry.picks:
        phase = pick.evidence
        line = _Reading(entry, pick, midnight)
        yield line(phase.phase, "", _real(phase.residual_s, 5, 2), pick.time_defining)
        if pick.backazimuth_deg is not None:
            wave = _real(pick.backazimuth_deg, 7, 1) + _real(phase.velocity_km_s, 6, 3)
            residual = _real(pick.backazimuth_residual_deg, 5, 1)
            yield line(f"BAZ-{phase.phase}", wave, residual, pick.backazimuth_defining)
        for size in entry.sizes_at(pick):
            amplitude = _real(size.amplitude, 7, 1 if size.kind == "Mc" else 3)
            yield line(_MEASURES[size.kind], amplitude + _real(size.period_s, 6, 2))


class _Reading:
    """Makes the lines of one pick."""

    def __init__(self, entry: Entry, pick: BulletinPick, midnight: Time) -> None:
        network, _, location, channel = pick.channel
        minutes, milliseconds = divmod((pick.time - midnight + _MS // 2) // _MS, 60_000)
        self._located = entry.origin.place is not None
        self._stream = (
            f" {pick.station(5):5}{code(channel, 3):3} {code(network, 2):2}{code(location, 2):2}"
        )
        mode = " " if pick.evidence.manual else "A"
        self._time = f"{mode}{minutes // 60:02d}{minutes % 60:02d} {milliseconds / 1000:6.3f}"
        self._credit = f"{_agency(entry)} {code(entry.credit.author or '', 3):3}"
        # The distance is read as F5.0, so it needs no point.
        self._path = f"{number(pick.distance_km, 5, 2)} {number(pick.azimuth_deg, 3, 0)}"

    def __call__(self, name: str, values: str, residual: str = "", used: bool | None = None) -> str:
        """The weight 4 keeps SEISAN's locator from a reading that ours did not use."""
        weighed = self._located and used is not None
        asked, given = (" ", "  ") if not weighed else (" ", "10") if used else ("4", " 0")
        return (
            f"{self._stream}  {name:8.8}{asked}{self._time}{values:13} {self._credit}{'':5}"
            f"{residual:5}{given}{self._path}"
        )
