"""The records of a past time, from any kind of source."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from arrayd.config.channels import split_patterns, station_of
from arrayd.config.settings import IngestSettings
from arrayd.core.spans import Span
from arrayd.core.time import NS, Time
from arrayd.ingest.archive import index_of
from arrayd.ingest.fdsn import LONGEST_REQUEST, Dataselect, is_service
from arrayd.ingest.layout import ArrayInput
from arrayd.ingest.live.seedlink import fetch_window
from arrayd.ingest.miniseed import read_records
from arrayd.ingest.records import Records, ScanResult, Trace, meets, traces_of

_STEP = 600 * NS


def only_stations(array: ArrayInput, wanted: Collection[str]) -> ArrayInput:
    """The array, less the stations of which no channel is wanted."""
    listed = filter(array.may_use, array.inventory.ids if array.inventory else ())
    unwanted = sorted(set(map(station_of, listed)) - set(map(station_of, wanted)))
    patterns = split_patterns(array.channels or "*")
    return replace(array, channels=[*patterns, *(f"!{station}" for station in unwanted)])


def fetch(
    source: str, array: ArrayInput, settings: IngestSettings, times: Sequence[Span]
) -> Iterator[list[Trace]]:
    """The array's records that meet these times, some at a time.

    Raises ArraydError or OSError if the source cannot be read. Having no data is no error.
    """
    found = ScanResult().quiet()
    for records, (start, end) in _records(source, array, settings, times, found):
        ours = np.array([array.may_use(channel.id) for channel in found.channels], bool)
        wanted = meets(records.table, start, end) & ours[records.table["channel"]]
        if wanted.any():
            yield traces_of(records.where(wanted), found)


def _records(
    source: str,
    array: ArrayInput,
    settings: IngestSettings,
    times: Sequence[Span],
    found: ScanResult,
) -> Iterator[tuple[Records, Span]]:
    if source.startswith("seedlink://"):
        for span in times:
            for data in fetch_window(source, array, settings, *span):
                yield read_records(data, found, source), span
    elif is_service(source):
        service = Dataselect(source, [array], settings)
        for span in _steps(times, LONGEST_REQUEST):
            yield read_records(service.fetch(*span), found, source), span
    elif times:
        index = index_of(source, [array], settings, None, None, found)
        index.survey(times[0][0], times[-1][1])

        def wanted() -> np.ndarray:
            return np.array([array.may_use(channel.id) for channel in found.channels], bool)

        for span in _steps(times, _STEP):
            yield index.read(*span, wanted), span


def _steps(times: Sequence[Span], length: Time) -> Iterator[Span]:
    for start, end in times:
        yield from ((low, min(low + length, end)) for low in range(start, end, length))
