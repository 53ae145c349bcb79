"""Stored waveforms as aligned blocks, in time order and in little memory."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.config.settings import IngestSettings
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.time import DAY, NS, Time, iso, ns
from arrayd.ingest import paths
from arrayd.ingest.assemble import Assembler
from arrayd.ingest.fdsn import Dataselect, RemoteIndex, is_service
from arrayd.ingest.index import ArchiveIndex, InMemory, WaveformFile, WaveformSource
from arrayd.ingest.layout import ArrayInput, Layout, lay_out, no_channel
from arrayd.ingest.obspy_formats import from_traces
from arrayd.ingest.records import EARLIEST, LATEST, Records, ScanResult, Table, meets
from arrayd.ingest.skips import CAUSES, log
from arrayd.ingest.trace_headers import TraceHeaders

__all__ = ["Archive", "ArrayInput"]

_SPAN_VALUES = 1_000_000  # 4 MB of samples a span
_MAX_SPAN_S = 3600


class Archive:
    """Files, folders, globs, SDS roots, FDSN dataselect URLs, or an ObsPy stream.

    `start` and `end` are the time that is wanted. Dated files outside it are not opened, unless
    `blocks` or `cut` later ask for their time, as a warm-up does.
    """

    def __init__(
        self,
        source: Any,
        arrays: Sequence[ArrayInput],
        settings: IngestSettings | None = None,
        start: Time | None = None,
        end: Time | None = None,
        headers: TraceHeaders | None = None,
    ) -> None:
        """`headers` are those that the samples had before they were written as miniSEED."""
        if start is not None and end is not None and start >= end:
            cause = f"the start ({iso(start)}) is not before the end ({iso(end)})"
            raise InputError(Problem(cause, "swap them"))
        found = ScanResult(headers=headers or TraceHeaders())
        self.skips = self.tally = found.skips
        """What was skipped, by cause. `tally` is its earlier name, which scripts still use."""
        self._index = index_of(source, arrays, settings or IngestSettings(), start, end, found)
        low, high = EARLIEST if start is None else start, LATEST if end is None else end
        extents = self._index.survey(low, high)
        if not meets(extents, low, high).any():
            if not len(extents) and found.passed_over and not self._index.sds_days:
                raise InputError(*(no_channel(array, found.passed_over) for array in arrays))
            raise InputError(self._no_data(extents, start is not None or end is not None))
        layouts = _layouts(arrays, extents, found, low)
        self._assemblers = {
            layout.geometry.name: Assembler(layout, found.channels, found.skips)
            for layout in layouts
        }
        at = _typical_start(extents, low)
        self.geometries = {name: a.geometry_at(at) for name, a in self._assemblers.items()}
        self.rates_hz = {name: a.layout.rate_hz for name, a in self._assemblers.items()}
        self._report_unused(arrays)
        ours = self._without_strays(extents.compress(self._wanted()[extents["channel"]]))
        if not meets(ours, low, high).any():
            raise InputError(self._no_data(ours, True))
        self.start: Time = max(low, int(ours["start"].min()))
        """When the data begin, within the time that is wanted."""
        self.end: Time = min(high, int(ours["end"].max()))
        if isinstance(self._index, RemoteIndex):  # only some of its time has been seen
            self.start, self.end = low, high
        spare = NS // round(50 * min(self.rates_hz.values()) + 1)  # for a stamp that is rounded up
        self._first = max(low, self.start - spare)
        for assembler in self._assemblers.values():  # here, so that no worker says it again
            assembler.warn(self.start, self.end)

    def blocks(
        self, start: Time | None = None, end: Time | None = None, length_s: float | None = None
    ) -> Iterator[list[Block]]:
        """One span after another, with a block for each array that has data in it.

        A change of rate or of the inventory's epoch gives an array more than one in a span.
        """
        time, end = self._first if start is None else start, self.end if end is None else end
        length = ns(length_s or self._span_s())
        while (time := max(time, self._index.next_time(time - NS) - NS)) < end:
            stop = min(end, (time // length + 1) * length)
            assemblers = list(self._assemblers.values())
            records = self._read(assemblers, time, stop)
            blocks = [block for one in assemblers for block in one.blocks(records, time, stop)]
            del records
            if blocks:
                yield blocks
            time = stop

    def cut(self, array: str, start: Time, end: Time) -> Block:
        """Exactly this time, with NaN where there are no data."""
        assembler = self._assemblers[array]
        return assembler.cut(self._read([assembler], start, end), start, end)

    def channel_ids(self, array: str) -> dict[str, str]:
        """The full id in the data of each sensor, which the inventory may know by station alone."""
        return self._assemblers[array].channel_ids

    def rename(self, array: str, name: str) -> None:
        """Give an array another name."""
        layout, found = self._assemblers.pop(array).layout, self._index.found
        self.geometries[name] = geometry = replace(self.geometries.pop(array), name=name)
        self.rates_hz[name] = self.rates_hz.pop(array)
        layout = replace(layout, geometry=geometry)
        self._assemblers[name] = Assembler(layout, found.channels, found.skips)

    def digest(self, array: str, start: Time, end: Time) -> str:
        """A hash of the array's sensors, with their places, gains and responses in this time."""
        return self._assemblers[array].digest(start, end)

    @property
    def size(self) -> int:
        """A number that changes when data are added to its time. Ask before reading them."""
        return self._index.size(self.start, self.end)

    def __getstate__(self) -> dict[str, Any]:
        self._index.release()  # a worker gets the index, not the samples
        return self.__dict__

    def _read(self, assemblers: Sequence[Assembler], start: Time, end: Time) -> Records:
        margin = max(assembler.margin for assembler in assemblers)
        return self._index.read(start - margin, end + margin, lambda: self._wanted(assemblers))

    def _wanted(self, assemblers: Sequence[Assembler] | None = None) -> NDArray[np.bool_]:
        return np.any([one.rows >= 0 for one in assemblers or self._assemblers.values()], axis=0)

    def _span_s(self) -> int:
        per_s = sum(len(g.channels) * self.rates_hz[name] for name, g in self.geometries.items())
        return max(1, min(_MAX_SPAN_S, int(_SPAN_VALUES / per_s)))

    def _report_unused(self, arrays: Sequence[ArrayInput]) -> None:
        channels = self._index.found.channels
        unused = sorted(
            {c.id for c, used in zip(channels, self._wanted(), strict=True) if not used}
        )
        for channel_id in unused:
            self.skips.note("unconfigured", channel_id)
        for array in arrays:
            if unused and not array.channels and array.name in self.geometries:
                log.warning(
                    "%s: using %d channels at %g Hz, and leaving out %d, such as %r;"
                    " the inventory and a channel pattern decide which are used",
                    array.name,
                    len(self.geometries[array.name].channels),
                    self.rates_hz[array.name],
                    len(unused),
                    unused[0],
                )

    def _without_strays(self, extents: Table) -> Table:
        """Drop the odd record that lies days before or after all else: its date is wrong."""
        extents = np.sort(extents, order="start")
        apart = extents["start"][1:] - DAY > np.maximum.accumulate(extents["end"])[:-1]
        islands = np.split(extents, np.flatnonzero(apart) + 1)
        most = max(island["records"].sum() for island in islands)
        few = max(1, len(np.unique(extents["channel"])) // 4)
        for side in (0, -1):
            while (count := islands[side]["records"].sum()) <= min(few, most // 10):
                stray = islands.pop(side)[0]
                channel = self._index.found.channels[stray["channel"]]
                self.skips.note("misdated", channel.id, count, iso(stray["start"]))
        return np.concatenate(islands)

    def _no_data(self, extents: Table, bounded: bool) -> Problem:
        if len(extents):
            held = f"{iso(extents['start'].min())} to {iso(extents['end'].max())}"
            return Problem("there are no data in the time asked for", f"data were seen from {held}")
        if isinstance(self._index, RemoteIndex):
            return Problem("the service has no data in the time asked for", "check its URL too")
        if days := self._index.sds_days_unopened():
            held = f"the files are dated from {iso(days[0])[:10]} to {iso(days[-1])[:10]}"
            return Problem("there are no data in the time asked for", held)
        causes = "; ".join(CAUSES[cause] for cause in self.skips if CAUSES[cause] != "skipped")
        cause = "found no waveforms" + (" in the time asked for" if bounded else "")
        remedy = "give miniSEED, or another format that ObsPy reads"
        return Problem(f"{cause} ({causes})" if causes else cause, remedy)


def index_of(
    source: Any,
    arrays: Sequence[ArrayInput],
    settings: IngestSettings,
    start: Time | None,
    end: Time | None,
    found: ScanResult,
) -> ArchiveIndex:
    single = isinstance(source, str | os.PathLike) or hasattr(source, "stats")
    items = [source] if single else list(source)
    if items and all(hasattr(item, "stats") for item in items):
        records = from_traces(items, found, "the stream")
        return ArchiveIndex([InMemory("the stream", records)], [None], found)
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(Problem("the waveforms are neither paths nor an ObsPy Stream"))
    if any(is_service(item) for item in items):
        if len(items) > 1 or start is None or end is None:
            cause = "an FDSN service is read alone, and between two times"
            raise InputError(
                Problem(cause, "give its URL as the only path, with --start and --end")
            )
        return RemoteIndex(Dataselect(items[0], arrays, settings), start, end, found)
    files = paths.expand(items)
    sources: list[WaveformSource] = []
    spans: list[paths.FileSpan | None] = []
    used: dict[str | None, bool] = {None: True}
    for file, span in zip(files, paths.file_spans(files), strict=True):
        channel_id = span.sds_id if span else None
        if channel_id is not None and channel_id not in used:
            used[channel_id] = any(array.may_use(channel_id) for array in arrays)
        if used[channel_id]:
            sources.append(WaveformFile(file))
            spans.append(span)
    found.passed_over.update(id for id, is_used in used.items() if id and not is_used)
    return ArchiveIndex(sources, spans, found)


def _typical_start(extents: Table, start: Time) -> Time:
    return max(start, int(np.median(extents["start"])))


def _layouts(
    arrays: Sequence[ArrayInput], extents: Table, found: ScanResult, start: Time
) -> list[Layout]:
    """An array that has no data is left out, unless none has."""
    lengths = np.bincount(extents["channel"], (extents["end"] - extents["start"]) / NS)
    seconds = {found.channels[number]: lengths[number] for number in np.flatnonzero(lengths)}
    at = _typical_start(extents, start)
    layouts, problems = [], Problems()
    for array in arrays:
        with problems.gathered():
            layouts.append(lay_out(array, seconds, found.headers, at))
    if not layouts:
        raise InputError(*problems)
    for problem in problems:
        log.warning("%s", problem)
    return layouts
