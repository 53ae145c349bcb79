"""Array correlation with master events (Kværna 2007, section 3.3).

The statistic is the mean over channels of the normalised correlation, with no delays: a repeat
crosses the array just as its master did. A chance match with a wave from elsewhere does not, and
f-k analysis of the correlation traces shows it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayd.config.signatures import Master, MasterHeader, rows_of
from arrayd.core.blocks import Block
from arrayd.core.details import Match
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, iso, ns, sample_index, sample_time
from arrayd.detect.polarization import StationWindow, window_of
from arrayd.detect.recipe import max_slowness_s_km
from arrayd.dsp import correlation
from arrayd.dsp.filters import BandPass
from arrayd.dsp.fk import FkPlan
from arrayd.dsp.median import known_median
from arrayd.dsp.picker import first_onset
from arrayd.identify.chunks import Chunks

THRESHOLD = 6.0
"""In standard deviations of the correlation's own background."""

_CHANCE_SIGMAS = 4.0
_SETTLES = 2
"""How many of the filter's settling times precede every window."""
_MIN_CYCLES = 8
"""The least duration times bandwidth of a master. A shorter one matches anything."""


def master_span(start: Time, length_s: float, band_hz: Band, rate_hz: float) -> tuple[Time, Time]:
    """The data that `cut_master` reads."""
    run_in = _SETTLES * BandPass(rate_hz, band_hz).settle + 1
    return start - ns(run_in / rate_hz), start + ns(length_s + 1 / rate_hz)


def cut_master(
    block: Block, start: Time, length_s: float, band_hz: Band, onset: Time | None = None
) -> Master:
    """The master that starts at `start`. Its first P is picked unless `onset` gives it."""
    rate = block.rate_hz
    if length_s * (band_hz[1] - band_hz[0]) < _MIN_CYCLES:
        cause = f"{length_s:g} s of so narrow a band would match anything"
        remedy = f"take at least {_MIN_CYCLES / (band_hz[1] - band_hz[0]):.3g} s, or a wider band"
        raise InputError(Problem(cause, remedy, field="length"))
    if onset is not None and not start <= onset < start + ns(length_s):
        cause = f"{iso(onset)} lies outside the master"
        raise InputError(Problem(cause, "start the master before its first P", field="onset"))
    block = block.cut(*master_span(start, length_s, band_hz, rate))
    header = MasterHeader(
        sensors=tuple(channel.id for channel in block.geometry.channels),
        rate_hz=rate,
        band_hz=band_hz,
        first=block.first,
        start_ns=start,
        length_s=length_s,
        onset_ns=start,
    )
    if not np.any(_window(Master(header, block.data))[1]):
        cause = f"no channel has data for half of the {length_s:g} s from {iso(start)}"
        raise InputError(Problem(cause, "choose a time inside the recording", field="master"))
    onset = _first_p(block, header) if onset is None else onset
    window, peak = window_of(block), None
    if block.geometry.aperture_km or isinstance(window, StationWindow):
        peak = window.fk(onset, band_hz, onset_window_s(header))
    slowness = (peak.slowness.east, peak.slowness.north) if peak else None
    measured = header.model_copy(update={"onset_ns": onset, "slowness_s_km": slowness})
    return Master(measured, block.data.copy())


def onset_window_s(header: MasterHeader) -> float:
    """The window in which the first P of a master, or of its repeats, is measured."""
    return min(header.length_s, 6 / header.band_hz[0])


def _first_p(block: Block, header: MasterHeader) -> Time:
    """The median of the sensors' first onsets in the master's first half, or else its start."""
    reach = header.length_s * block.rate_hz / 4
    near = sample_index(header.start_ns, block.rate_hz) - block.first + reach
    rows = block.data[: len(block.geometry.sensors)]
    onsets = (first_onset(row, block.rate_hz, near, reach, header.band_hz) for row in rows)
    indices = [onset.index for onset in onsets if onset]
    if not indices:
        return header.start_ns
    return max(header.start_ns, block.start + ns(float(np.median(indices)) / block.rate_hz))


def _window(master: Master) -> tuple[int, NDArray[np.float32]]:
    """The grid index of a master's filtered samples, and those with zeros for what is missing.

    Ends that no channel has are cut off, and a channel that lacks half is left out.
    """
    header = master.header
    filtered = BandPass(header.rate_hz, header.band_hz).apply(master.samples)
    first = sample_index(header.start_ns, header.rate_hz)
    run_in = max(0, first - header.first)
    samples = round(header.length_s * header.rate_hz)
    window = filtered[:, run_in : run_in + samples]
    known = np.isfinite(window)
    known &= (known.sum(axis=1) >= samples / 2)[:, None]
    columns = np.flatnonzero(known.any(axis=0))
    low, high = (columns[0], columns[-1] + 1) if len(columns) else (0, 0)
    return header.first + run_in + int(low), np.where(known, window, np.float32(0))[:, low:high]


class LaidMaster:
    """A master, laid out for one array's channels."""

    def __init__(self, name: str, master: Master, geometry: ArrayGeometry) -> None:
        self.name, self.header = name, master.header
        first, window = _window(master)
        rows = rows_of(self.header.sensors, geometry.channels)
        self.samples = np.zeros((len(geometry.channels), window.shape[1]), np.float32)
        self.samples[rows[rows >= 0]] = window[rows >= 0]
        self.norms = np.linalg.norm(self.samples.astype(np.float64), axis=1)
        self.used: NDArray[np.bool_] = self.norms > 0
        self.fewest = math.ceil(self.used.sum() / 3)
        """The channels that a match needs."""
        freedom = correlation.freedom(window) if window.size else 0.0
        self.chance = math.tanh(_CHANCE_SIGMAS / math.sqrt(max(1.0, freedom)))
        self.origin = sample_time(first, self.header.rate_hz)
        """The time of its first sample."""


class MasterBank:
    """Templates of one band and length, which share the data's filtering and transform."""

    def __init__(
        self, templates: list[LaidMaster], geometry: ArrayGeometry, rate_hz: float
    ) -> None:
        self.templates, self._rate_hz = templates, rate_hz
        band_hz = templates[0].header.band_hz
        self._filter = BandPass(rate_hz, band_hz)
        self._sensors = len(geometry.sensors)
        self.length = templates[0].samples.shape[1]
        width_hz, limit = band_hz[1] - band_hz[0], max_slowness_s_km(geometry)
        self.pulse_s = 4 / width_hz
        """How far a correlation peak's own cycles reach."""
        # A longer window only adds noise, but it must hold a false match's moveout.
        moveout_s = 0.2 * limit * geometry.aperture_km
        self._half = math.ceil(max(2 / width_hz, moveout_s) * rate_hz)
        self._plan = None
        if self._sensors >= 3 and geometry.aperture_km:
            self._plan = FkPlan(geometry.offsets_km, rate_hz, 2 * self._half + 1, band_hz, limit)
        self.margin = max(correlation.HALF_WIDTH, self._half) + 1
        self.run_in = _SETTLES * self._filter.settle
        self.transform = 1 << (5 * (self.length + 2 * self.margin) // 2).bit_length()
        self.hop = self.transform - self.length + 1 - 2 * self.margin
        # Lags before the signal show the level best, and an event need not wait for them.
        self._before = self.margin + self.hop - self.length // 4
        self._spectra = correlation.TemplateSpectra([t.samples for t in templates], self.transform)
        self._fewest = np.array([template.fewest for template in templates])

    def search(
        self, chunk: Block, background: NDArray[np.float64], threshold: float
    ) -> tuple[list[Match], NDArray[np.float64]]:
        """The peaks at `hop` lags, and each template's noise level there.

        The lags start `margin` into the last `transform` samples of `chunk`, and `run_in` samples
        come before those. A peak is held against the higher of the level here and the template's
        `background`.
        """
        chunk = chunk.samples(chunk.stop - self.transform - self.run_in, chunk.stop)
        filtered = self._filter.apply(chunk.data)[:, self.run_in :].copy()
        segment = correlation.Segment(filtered, self.length)
        stacks, first = segment.stacks(self._spectra), chunk.first + self.run_in
        matches, levels = [], correlation.noise_levels(stacks, self._fewest)
        for index, level in enumerate(np.fmax(levels, background).tolist()):
            if not level > 0:
                continue
            template = self.templates[index]
            found = correlation.peaks(stacks[index], threshold * level, template.fewest)
            if len(found) and (peaks := self._separate(found)):
                channels = segment.by_channel(self._spectra, index)
                matches += [self._match(template, first, channels, peak, level) for peak in peaks]
        return matches, levels

    @property
    def reach_s(self) -> tuple[float, float]:
        """How much data `around` reads before and after an onset."""
        before = self._before + self.run_in + 1
        return before / self._rate_hz, (self.transform - self._before + 1) / self._rate_hz

    def around(self, block: Block, onset: Time, threshold: float) -> list[Match]:
        """The peaks near a first P, held against the level there alone."""
        first = sample_index(onset, self._rate_hz) - self._before
        chunk = block.samples(first - self.run_in, first + self.transform)
        return self.search(chunk, np.full(len(self.templates), np.nan), threshold)[0]

    def _separate(self, peaks: NDArray[np.float64]) -> list[NDArray[np.float64]]:
        """The peaks among this chunk's own lags that are not a cycle of a higher one."""
        reach = self.pulse_s * self._rate_hz
        return [
            peak
            for peak in peaks
            if self.margin <= peak[0] < self.margin + self.hop
            and peak[1] == peaks[np.abs(peaks[:, 0] - peak[0]) <= reach, 1].max()
        ]

    def _match(
        self,
        template: LaidMaster,
        first: int,
        by_channel: correlation.ChannelCorrelations,
        peak: NDArray[np.float64],
        level: float,
    ) -> Match:
        lag, coefficient, z, channels = peak.tolist()
        shift = (
            sample_time(first, self._rate_hz) + ns(round(lag, 3) / self._rate_hz) - template.origin
        )
        lags = (round(lag) - self._half, round(lag) + self._half + 1)
        traces = by_channel.coefficients(*lags)
        live = np.isfinite(traces[:, self._half])
        scales = by_channel.projections(lag)[live] / template.norms[live]
        scale = float(known_median(scales)) if len(scales) else 0.0
        offset, bound, power = self._screen(traces)
        return Match(
            master=template.name,
            time=template.header.start_ns + shift,
            onset_time=template.header.onset_ns + shift,
            correlation=coefficient,
            chance=template.chance,
            significance=z / float(level),
            channels=int(channels),
            relative_magnitude=round(math.log10(scale), 3) + 0.0 if scale > 0 else None,
            offset_s_km=offset,
            offset_bound_s_km=bound,
            rel_power=power,
            passed=offset is None or bound is None or offset <= bound,
        )

    def _screen(
        self, traces: NDArray[np.float32]
    ) -> tuple[float, float, float] | tuple[None, None, None]:
        """The slowness of the correlation traces about a peak, its bound, and their coherence."""
        if self._plan is None:
            return None, None, None
        step = self._plan.step_s_km
        radius = min(2 * self._plan.max_slowness_s_km, 30 * step)
        peak = self._plan.peak(traces[: self._sensors], near=(Slowness(0.0, 0.0), radius))
        if peak is None:
            return None, None, None
        offset = round(abs(peak.slowness), 5)
        return offset, min(step, max(step / 2, 3 * peak.error_s_km)), peak.rel_power


def make_banks(
    masters: Mapping[str, Master], geometry: ArrayGeometry, rate_hz: float
) -> tuple[list[MasterBank], dict[str, str]]:
    """The banks of the masters that fit this array, and for the others the reason why not."""
    alike: dict[tuple[Band, int], list[LaidMaster]] = {}
    unfit = {}
    for name, master in sorted(masters.items()):
        header = master.header
        if header.rate_hz != rate_hz:
            unfit[name] = f"it was cut at {header.rate_hz:g} Hz, and the data are at {rate_hz:g} Hz"
            continue
        template = LaidMaster(name, master, geometry)
        if template.used.sum() >= len(header.sensors) / 3:
            alike.setdefault((header.band_hz, template.samples.shape[1]), []).append(template)
        else:
            unfit[name] = f"only {template.used.sum()} of its channels are in {geometry.name}"
    return [MasterBank(templates, geometry, rate_hz) for templates in alike.values()], unfit


_BACKGROUND_S = 240.0
_SIDELOBE = 0.6
"""Within a master's length of a match, a peak below this share of it is taken for its side lobe."""


class CorrelationPeak(NamedTuple):
    """A match, and the unfiltered data round it."""

    match: Match
    waveforms: Block


class _BankStream:
    """Runs one bank over the stream, and keeps the background of its correlations."""

    def __init__(self, bank: MasterBank, rate_hz: float) -> None:
        self.bank, self._rate_hz = bank, rate_hz
        before = bank.run_in + bank.margin + 2 * bank.length  # with noise, to measure a match
        self.chunks = Chunks(bank.hop, before, bank.transform - bank.hop - bank.margin)
        self._depth = max(1, round(_BACKGROUND_S * rate_hz / bank.hop))
        self._levels: dict[int, NDArray[np.float64]] = {}
        into = [(t.header.onset_ns - t.origin) / NS for t in bank.templates]
        self._earliest = ns(min(into))
        self.memory_s = ((self._depth + 1) * bank.hop + before) / rate_hz + max(0.0, *into)
        self.lookahead_s = bank.transform / rate_hz - min(0.0, *into)

    @property
    def settled(self) -> Time:
        """Every match whose onset lies before this has been found."""
        return sample_time(self.chunks.next * self.bank.hop, self._rate_hz) + self._earliest - 1000

    def search(
        self, chunks: Iterable[tuple[int, Block]], threshold: float
    ) -> list[CorrelationPeak]:
        found = []
        for number, chunk in chunks:
            self._levels = {k: v for k, v in self._levels.items() if k >= number - self._depth}
            none = np.full(len(self.bank.templates), np.nan)
            background = known_median(np.array([none, *self._levels.values()]).T)
            matches, self._levels[number] = self.bank.search(chunk, background, threshold)
            found += [CorrelationPeak(match, chunk) for match in matches]
        return found


class Correlator:
    """Runs banks of masters. Its matches do not depend on how the stream is cut into blocks.

    Of several masters that match one event, the best is reported. Peaks that fail the f-k screen
    are reported too, with `passed` false, and hide no others.
    """

    def __init__(
        self, banks: Sequence[MasterBank], rate_hz: float, threshold: float = THRESHOLD
    ) -> None:
        self._streams = [_BankStream(bank, rate_hz) for bank in banks]
        self._threshold = threshold
        self._piece = 4 * max(bank.hop for bank in banks)
        self._reach = max(ns(bank.length / rate_hz) for bank in banks)
        self._same = max(self._reach // 8, *(ns(bank.pulse_s) for bank in banks))
        self._found: list[CorrelationPeak] = []
        self._reported: float = -math.inf
        self.memory_s = max(stream.memory_s for stream in self._streams) + self._reach / NS
        self.lookahead_s = (
            max(stream.lookahead_s for stream in self._streams) + self._reach / NS + 1
        )

    def feed(self, block: Block) -> list[CorrelationPeak]:
        reported = []
        # A long block goes in pieces, so that few peaks ever wait to be compared.
        for first in range(block.first, block.stop, self._piece):
            piece = block.samples(first, min(first + self._piece, block.stop))
            for stream in self._streams:
                self._found += stream.search(stream.chunks.feed(piece), self._threshold)
            reported += self._report(min(stream.settled for stream in self._streams) - self._reach)
        return reported

    def finish(self) -> list[CorrelationPeak]:
        for stream in self._streams:
            self._found += stream.search(stream.chunks.finish(), self._threshold)
        return self._report(math.inf)

    def _report(self, until: float) -> list[CorrelationPeak]:
        best = [
            found
            for found in self._found
            if self._reported <= found.match.onset_time < until
            and not any(self._hides(other.match, found.match) for other in self._found)
        ]
        self._reported = max(self._reported, until)
        self._found = [f for f in self._found if f.match.onset_time >= self._reported - self._reach]
        return sorted(best, key=lambda found: (found.match.onset_time, found.match.master))

    def _hides(self, other: Match, match: Match) -> bool:
        apart = abs(other.onset_time - match.onset_time)
        if apart > self._reach or other.passed < match.passed:
            return False
        if apart <= self._same:
            return _rank(other) > _rank(match)
        return match.correlation < _SIDELOBE * other.correlation


def _rank(match: Match) -> tuple[bool, float, str, Time]:
    return match.passed, match.correlation, match.master, match.time
