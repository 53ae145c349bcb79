"""Run a master over an archive, and keep masters as files: the work of `arrayd correlate`."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from arrayd.api.arguments import ArrayRecording, band_at
from arrayd.calibrate.masters import MasterOutcome, grow
from arrayd.config.signatures import Master
from arrayd.core.details import Match
from arrayd.core.errors import InputError, Problem
from arrayd.core.records import Band
from arrayd.core.time import Time, ns, to_datetime
from arrayd.identify.correlation import Correlator, cut_master, make_banks, master_span

_MAX_VALUES = 5_000_000


def take_master(
    recording: ArrayRecording, start: Time, length_s: float, band_hz: Band, onset: Time | None
) -> Master:
    band_hz = band_at(band_hz, recording.rate_hz)
    low, high = master_span(start, length_s, band_hz, recording.rate_hz)
    if (high - low) / ns(1 / recording.rate_hz) * len(recording.geometry.channels) > _MAX_VALUES:
        cause = "the master and its filter would need too much memory"
        raise InputError(Problem(cause, "take a shorter master, or a higher or wider band"))
    return cut_master(recording.cut(low, high), start, length_s, band_hz, onset)


def search(
    recording: ArrayRecording,
    masters: Mapping[str, Master],
    threshold: float,
    progress: Callable[[float], None] = lambda done: None,
) -> Iterator[Match]:
    """The matches in time order, with those that failed the f-k screen."""
    banks, unfit = make_banks(masters, recording.geometry, recording.rate_hz)
    if unfit:
        remedy = "cut a master from these channels"
        raise InputError(*(Problem(reason, remedy, name) for name, reason in unfit.items()))
    correlator = Correlator(banks, recording.rate_hz, threshold)
    start, end = recording.start, recording.end
    # The margins give a match near either end of a chosen span the same test as any other.
    for block in recording.blocks(
        start - ns(correlator.memory_s), end + ns(correlator.lookahead_s)
    ):
        yield from (match for match, _ in correlator.feed(block) if _within(match, recording))
        progress(min(1.0, max(0.0, (block.end - start) / (end - start))))
    yield from (match for match, _ in correlator.finish() if _within(match, recording))


def _within(match: Match, recording: ArrayRecording) -> bool:
    return match.onset_time >= recording.start - ns(1.0) and match.time < recording.end


def file_name(master: Master) -> str:
    moment = to_datetime(master.header.start_ns)
    return f"{moment:%Y%m%dT%H%M%S}.{moment.microsecond // 1000:03d}.master.npz"


def save(master: Master, folder: Path) -> Path:
    path = folder / file_name(master)
    master.save(path)
    return path


def grow_masters(
    recording: ArrayRecording,
    seed: Master,
    most: int,
    threshold: float,
    progress: Callable[[float], None],
) -> Iterator[MasterOutcome]:
    def passed(masters: Mapping[str, Master]) -> list[Match]:
        return [match for match in search(recording, masters, threshold, progress) if match.passed]

    return grow(file_name(seed), seed, passed, recording.cut, most, file_name)
