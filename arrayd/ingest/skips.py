"""Count what was skipped, and say why without flooding the log."""

import logging
import time
from collections import Counter

from arrayd.formats.text import printable

log = logging.getLogger("arrayd.ingest")

CAUSES = {
    "junk_bytes": "skipped bytes that are not miniSEED",
    "truncated": "skipped a record that is cut short",
    "corrupt": "skipped a corrupt record",
    "empty": "skipped a record without samples",
    "text": "skipped a record of log text",
    "no_rate": "skipped a record without a usable sampling rate",
    "encoding": "skipped a record in an unknown encoding",
    "unreadable": "skipped",
    "bad_waveform": "skipped",
    "duplicate": "dropped a record that came twice",
    "overlap": "records overlap and disagree, as when a clock steps back; the seam is masked",
    "misdated": "skipped a record dated far from the rest",
    "clock": "the data are ahead of this computer's clock, and are used; check that clock first",
    "off_rate": "resampled a record whose rate is slightly off nominal",
    "wrong_rate": "skipped a record whose rate is not the array's",
    "rate_change": "the array's sampling rate changed",
    "unconfigured": "ignored a channel that is not in the array",
    "out_of_order": "a record came out of order",
    "late": "samples came after their time was processed",
    "gap": "data are missing",
    "disconnect": "lost the source, and will try again",
    "refused": "the server refused a request",
    "overflow": "dropped a record because the buffer is full",
}
_HARMLESS = {"duplicate", "out_of_order", "off_rate", "unconfigured"}
_PLACES_LOGGED = 5
_CHANNELS_LOGGED = 100
_QUIET_S = 600


class SkipCounts(Counter[str]):
    """Counts by cause. A cause is logged for its first few places, then once in ten minutes."""

    def __init__(self, *counts: dict[str, int], quiet: bool = False) -> None:
        super().__init__(*counts)
        self._quiet = quiet
        self._logged: dict[str, float] = {}
        self._places: dict[str, set[str]] = {}

    def note(self, cause: str, place: object, count: int = 1, detail: str = "") -> None:
        if not count:
            return
        self[cause] += int(count)
        if self._quiet:
            return
        places = self._places.setdefault(cause, set())
        most = _CHANNELS_LOGGED if cause == "bad_waveform" else _PLACES_LOGGED
        if len(places) < most and str(place) not in places:
            places.add(str(place))
        elif time.monotonic() < self._logged[cause] + _QUIET_S:
            return
        self._logged[cause] = time.monotonic()
        log.log(
            logging.INFO if cause in _HARMLESS else logging.WARNING,
            "%s: %s%s%s",
            printable(str(place)),
            CAUSES[cause],
            f": {printable(detail)}" if detail else "",
            f" ({self[cause]} so far)" if self[cause] > 1 else "",
        )
