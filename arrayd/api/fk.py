"""`arrayd.fk` and `arrayd.fk_scan`: direction and velocity in a user's own waveforms."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arrayd.api.arguments import Arguments, ArrayRecording, band_at
from arrayd.config.placement import warn_of_elevations
from arrayd.config.processing import QualitySettings
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.numbers import Doubles
from arrayd.core.records import Band, is_fault
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, iso, ns, sample_index, sample_time
from arrayd.detect.polarization import StationWindow, window_of
from arrayd.detect.quality import QualityControl
from arrayd.detect.quality.window import checked
from arrayd.detect.recipe import max_slowness_s_km as usual_limit_s_km
from arrayd.dsp.filters import BandPass, filter_to_the_edge
from arrayd.dsp.fk import FkPeak, FkPeaks, FkPlan
from arrayd.dsp.fk_peak import MIN_SENSORS
from arrayd.identify.chunks import Chunks

log = logging.getLogger(__name__)

Cut = Callable[[Time, Time], Block]

_SETTLES = 4
"""How many of the filter's settling times lead a window, where there are data."""
_STEEP_S_KM = 0.05
"""The slowness of a teleseismic P. If it takes longer than the window to cross the array, each
sensor's window is shifted to follow the wave."""
_MAX_STEPS = 2000
_MAX_VALUES = 100_000_000


@dataclass(frozen=True, slots=True)
class FkResult:
    """The plane wave that holds most of one window's power.

    Attributes:
        backazimuth_deg: Where it comes from, clockwise from north.
        velocity_km_s: Its apparent velocity across the array.
        slowness_s_km: The inverse of that velocity.
        slowness_error_s_km: One standard deviation of each component of the slowness, if the peak
            is the right lobe. It does not include a bias that all sensors share.
        rel_power: The beam's power over the mean sensor's: 1 for a perfect plane wave.
        f_statistic: (sensors - 1) * rel_power / (1 - rel_power).
        fk_quality: From 1, a lone peak, to 4, a second peak nearly as high.
        sensors: How many were used. One that is faulty, or has a gap in the window, is left out.
        band_hz: The band that was used, narrower than asked if the sampling rate demands it.
    """

    backazimuth_deg: float
    velocity_km_s: float
    slowness_s_km: float
    slowness_error_s_km: float
    rel_power: float
    f_statistic: float
    fk_quality: int
    sensors: int
    band_hz: Band


@dataclass(frozen=True, eq=False)
class FkScan:
    """The fields of `FkResult` as NumPy arrays, with one value for each window.

    `band_hz` is that of every window, `time` and `time_ns` say where each starts, and `len` gives
    their number.
    """

    time_ns: NDArray[np.int64]
    """Where each window starts, in nanoseconds since 1970."""
    backazimuth_deg: Doubles
    velocity_km_s: Doubles
    slowness_s_km: Doubles
    slowness_error_s_km: Doubles
    rel_power: Doubles
    f_statistic: Doubles
    fk_quality: NDArray[np.int64]
    sensors: NDArray[np.int64]
    band_hz: Band

    @cached_property
    def time(self) -> NDArray[np.object_]:
        """Where each window starts, as UTCDateTime."""
        from obspy import UTCDateTime

        times = (UTCDateTime(ns=time) for time in self.time_ns.tolist())
        return np.fromiter(times, object, len(self))

    def __len__(self) -> int:
        return len(self.time_ns)


def fk(
    stream: Any,
    inventory: Any = None,
    start: Any = None,
    length_s: float = 3.0,
    band_hz: Band = (2.0, 5.0),
    *,
    max_slowness_s_km: float | None = None,
    channels: str | Sequence[str] | None = None,
    surface_velocity_km_s: float | None = None,
    check_sensors: bool = True,
) -> FkResult:
    """Measure the backazimuth and apparent velocity of one window, by broadband f-k analysis.

    A lone three-component station is measured by its particle motion instead.

    Args:
        stream: An unfiltered ObsPy Stream, or paths: files, folders, globs or an SDS root.
        inventory: An ObsPy Inventory, or the path of StationXML or a table of coordinates. Leave
            it out if the headers hold the coordinates.
        start: The window's start, as a UTCDateTime, a datetime or ISO 8601 text.
        length_s: The window's length.
        band_hz: Its low and high corner. It is narrowed, with a warning, if it reaches past what
            the sampling rate allows.
        max_slowness_s_km: The limit of the east and of the north component. By default, what
            suits the array.
        channels: Globs of NET.STA.LOC.CHA. By default, the largest set of one kind and rate.
        surface_velocity_km_s: Turns elevation corrections on.
        check_sensors: Leave out faulty sensors, glitches and filler as the daemon does, with a
            warning that names them. They are judged by the minutes before the window.

    Returns:
        The plane wave that holds most of the window's power.

    Raises:
        InputError: An argument or a file is faulty, or too few sensors have data in the window.

    Example:
        >>> wave = arrayd.fk(stream, "stations.csv", "2006-10-09T01:47:03.24", band_hz=(1, 3))
        >>> print(wave.backazimuth_deg, wave.velocity_km_s, wave.rel_power)
    """
    check = Arguments()
    time, length_s = check.time(start, "start"), check.positive(length_s, "length_s")
    search = _Search.checked(check, band_hz, max_slowness_s_km, surface_velocity_km_s)
    recording = ArrayRecording(stream, inventory, channels, (time, time + ns(length_s)))
    lone = len(recording.geometry.sensors) < MIN_SENSORS and bool(recording.geometry.horizontals)
    search = search.on(recording, lone)

    def cut(start: Time, end: Time) -> Block:
        block = recording.cut(start, end)
        return (
            checked(block, recording.cut, (time, time + ns(length_s))) if check_sensors else block
        )

    peak = (_particle_motion if lone else _plane_wave)(recording, cut, search, time, length_s)
    if peak is None:
        cause = f"too few sensors have data for {length_s:g} s from {iso(time)}"
        raise InputError(Problem(cause, "choose a window that the data cover"))
    return FkResult(
        peak.slowness.backazimuth_deg,
        peak.slowness.velocity_km_s,
        abs(peak.slowness),
        peak.error_s_km,
        peak.rel_power,
        peak.f_statistic,
        peak.quality,
        peak.sensors,
        search.band_hz,
    )


def fk_scan(
    stream: Any,
    inventory: Any = None,
    window_s: float = 3.0,
    step_s: float = 1.0,
    band_hz: Band = (2.0, 5.0),
    max_slowness_s_km: float | None = None,
    *,
    start: Any = None,
    end: Any = None,
    channels: str | Sequence[str] | None = None,
    surface_velocity_km_s: float | None = None,
    check_sensors: bool = False,
) -> FkScan:
    """Measure backazimuth and apparent velocity in a sliding window.

    All sensors share each window, so make it longer than the wave takes to cross the array.

    Args:
        stream: An unfiltered ObsPy Stream, or paths, as for `fk`.
        inventory: An ObsPy Inventory or a path, as for `fk`.
        window_s: The length of each window.
        step_s: From the start of one window to that of the next.
        band_hz: The low and high corner, as for `fk`.
        max_slowness_s_km: The limit of each component. By default, what suits the array.
        start: Scan from this time. By default, from the first sample.
        end: Scan up to this time. By default, to the last sample.
        channels: Globs of NET.STA.LOC.CHA, as for `fk`.
        surface_velocity_km_s: Turns elevation corrections on.
        check_sensors: Leave out faulty sensors, glitches and filler, as the daemon does.

    Returns:
        Arrays with a value for each window in which at least three sensors have data.

    Raises:
        InputError: An argument or a file is faulty, or no window has data from three sensors.

    Example:
        >>> scan = arrayd.fk_scan(stream, "stations.csv", window_s=3, step_s=1)
        >>> coherent = scan.rel_power > 0.5
        >>> print(scan.time[coherent], scan.backazimuth_deg[coherent])
    """
    check = Arguments()
    window_s, step_s = check.positive(window_s, "window_s"), check.positive(step_s, "step_s")
    low = None if start is None else check.time(start, "start")
    high = None if end is None else check.time(end, "end")
    search = _Search.checked(check, band_hz, max_slowness_s_km, surface_velocity_km_s)
    recording = ArrayRecording(stream, inventory, channels, (low, high))
    search = search.on(recording)
    samples = search.samples(recording, window_s)
    step = max(1.0, step_s * recording.rate_hz)
    parts = list(_scan(recording, search, samples, step, check_sensors))
    if not any((found.sensors >= MIN_SENSORS).any() for _, found in parts):
        cause = f"no window of {window_s:g} s has data from {MIN_SENSORS} sensors"
        raise InputError(Problem(cause, "give more data, or a shorter window"))
    joined = [np.concatenate([getattr(p, f.name) for _, p in parts]) for f in fields(FkPeaks)]
    kept = FkPeaks(*joined).sensors >= MIN_SENSORS
    peaks = FkPeaks(*(values[kept] for values in joined))
    slowness = np.hypot(peaks.east_s_km, peaks.north_s_km)
    return FkScan(
        np.concatenate([times for times, _ in parts])[kept],
        np.degrees(np.arctan2(peaks.east_s_km, peaks.north_s_km)) % 360.0,
        np.divide(1.0, slowness, out=np.full(len(slowness), np.inf), where=slowness > 0),
        slowness,
        peaks.error_s_km,
        peaks.rel_power,
        peaks.f_statistic,
        peaks.quality,
        peaks.sensors,
        search.band_hz,
    )


@dataclass(frozen=True, slots=True)
class _Search:
    """The band and slowness limits of an f-k search, for both `fk` and `fk_scan`."""

    band_hz: Band
    limit: float
    """In s/km. Zero until the array's own is known."""
    surface_km_s: float | None

    @classmethod
    def checked(cls, check: Arguments, band_hz: Any, limit: Any, surface: Any) -> "_Search":
        search = cls(
            check.band(band_hz),
            0.0 if limit is None else check.positive(limit, "max_slowness_s_km"),
            None if surface is None else check.positive(surface, "surface_velocity_km_s"),
        )
        check.refuse()
        return search

    def on(self, recording: ArrayRecording, lone: bool = False) -> "_Search":
        geometry = recording.geometry
        if not lone and (len(geometry.sensors) < MIN_SENSORS or not geometry.aperture_km):
            cause = f"f-k needs {MIN_SENSORS} sensors in different places"
            raise InputError(Problem(cause, "check the inventory and the channel pattern"))
        if self.surface_km_s and not lone:
            warn_of_elevations(geometry)
        band_hz = band_at(self.band_hz, recording.rate_hz)
        return _Search(band_hz, self.limit or usual_limit_s_km(geometry), self.surface_km_s)

    def samples(self, recording: ArrayRecording, length_s: float, more_s: float = 0.0) -> int:
        """The length of a window in samples. Refuses one that is too short, or too large."""
        samples = round(length_s * recording.rate_hz)
        if samples < 4:
            cause = f"{length_s:g} s is under four samples"
            raise InputError(Problem(cause, "take a longer window"))
        lead = _SETTLES * BandPass(recording.rate_hz, self.band_hz).settle
        lead += round(more_s * recording.rate_hz)
        if (samples + lead) * len(recording.geometry.channels) > _MAX_VALUES:
            cause = "the window and its filter would need too much memory"
            raise InputError(Problem(cause, "take a shorter window, or a higher or wider band"))
        return samples

    def plan(self, block: Block, samples: int) -> FkPlan:
        plan = _square_plan(block.geometry, block.rate_hz, samples, self)
        if self.limit > _MAX_STEPS * plan.step_s_km:
            cause = f"{self.limit:g} s/km is thousands of beam widths for this array and band"
            raise InputError(Problem(cause, "lower the slowness limit or the band"))
        return plan


@lru_cache(maxsize=4)
def _square_plan(geometry: ArrayGeometry, rate_hz: float, samples: int, search: _Search) -> FkPlan:
    """Kept, since scripts go through many files of one array."""
    limits = search.limit, search.surface_km_s
    return FkPlan(geometry.offsets_km, rate_hz, samples, search.band_hz, *limits, square=True)


def _plane_wave(
    recording: ArrayRecording, cut: Cut, search: _Search, time: Time, length_s: float
) -> FkPeak | None:
    crossing_s = _STEEP_S_KM * recording.geometry.aperture_km
    margin_s = 0.0 if crossing_s < length_s else search.limit * recording.geometry.aperture_km
    samples = search.samples(recording, length_s, 2 * margin_s)
    band = BandPass(recording.rate_hz, search.band_hz)
    lead_s = margin_s + _SETTLES * band.settle / recording.rate_hz
    block = cut(time - ns(lead_s), time + ns(length_s + margin_s + 2 / recording.rate_hz))
    sensors = len(block.geometry.sensors)
    block = replace(block, data=filter_to_the_edge(band, block.data[:sensors]))
    first = sample_index(time, block.rate_hz)
    if margin_s:
        return _following(search, block, first, samples, 2 * crossing_s)
    window = _covered(block.samples(first, first + samples).data)
    return search.plan(block, window.shape[1]).peak(window)


def _particle_motion(
    recording: ArrayRecording, cut: Cut, search: _Search, time: Time, length_s: float
) -> FkPeak | None:
    search.samples(recording, length_s)
    band = BandPass(recording.rate_hz, search.band_hz)
    lead_s = 2 * length_s + _SETTLES * band.settle / recording.rate_hz
    block = cut(time - ns(lead_s), time + ns(length_s + 2 / recording.rate_hz))
    window = window_of(block, search.limit, search.surface_km_s)
    if not isinstance(window, StationWindow):
        cause = "the station lacks one of its three components"
        raise InputError(Problem(cause, "give a vertical and two horizontals, or an array"))
    return window.fk(time, search.band_hz, length_s)


def _covered(window: NDArray[np.float32]) -> NDArray[np.float32]:
    """The window, less a few samples at its ends if the data were cut to fit it exactly."""
    columns = np.isfinite(window).sum(axis=0)
    whole = np.flatnonzero(columns >= 0.9 * columns.max())
    short = whole[-1] + 1 - whole[0] < max(4, 0.7 * len(columns))
    return window if short else window[:, whole[0] : whole[-1] + 1]


def _following(
    search: _Search, block: Block, first: int, samples: int, slack_s: float
) -> FkPeak | None:
    """On a large array: a long window finds the wave, and each sensor's own then follows it."""
    slack = round(slack_s * block.rate_hz)
    long = block.samples(first - slack, first + samples + slack).data
    rough = search.plan(block, long.shape[1]).peak(long)
    if rough is None:
        return None
    slowness: Slowness = rough.slowness
    leads_s = block.geometry.offsets_km[:, :2] @ (slowness.east, slowness.north)
    shifts = np.rint(-leads_s * block.rate_hz).astype(np.int64)
    rows = [block.samples(first + k, first + k + samples).data[i] for i, k in enumerate(shifts)]
    plan = search.plan(block, samples)
    return plan.peak(np.array(rows), shifts / block.rate_hz, (slowness, 8 * plan.step_s_km))


def _checked_blocks(recording: ArrayRecording, start: Time) -> Iterator[Block]:
    control = QualityControl(recording.geometry, recording.rate_hz, QualitySettings())
    end, warned = None, set[tuple[str, str]]()
    for block in recording.blocks(start - ns(control.memory_s)):
        if end is not None and block.start - end > ns(control.memory_s):
            yield control.flush()
        end = block.end
        yield control.clean(block)
        faults = {fault for fault in control.states.items() if is_fault(fault[1])}
        for fault in sorted(faults - warned):
            log.warning("%s is %s, and is left out", *fault)
        warned |= faults
    yield control.flush()


def _scan(
    recording: ArrayRecording, search: _Search, samples: int, step: float, check_sensors: bool
) -> Iterator[tuple[NDArray[np.int64], FkPeaks]]:
    """Window times and peaks, a chunk at a time, so that memory stays flat."""
    rate_hz, sensors = recording.rate_hz, len(recording.geometry.sensors)
    band = BandPass(rate_hz, search.band_hz)
    lead = _SETTLES * band.settle
    origin, stop = (sample_index(time, rate_hz) for time in (recording.start, recording.end))
    chunks = Chunks(max(16_384, 2 * (lead + samples)), lead, samples)
    start = recording.start - ns(lead / rate_hz)
    blocks = _checked_blocks(recording, start) if check_sensors else recording.blocks(start)
    plan = None
    for _, chunk in chunks.over(blocks):
        plan = plan or search.plan(chunk, samples)
        low, high = chunk.first + lead, min(chunk.stop, stop + 1) - samples
        numbers = np.arange(max(0, (low - origin) // step), (high - origin) / step + 1)
        firsts = origin + np.rint(numbers * step).astype(np.int64)
        begin, end = _held(chunk.data[:sensors])
        firsts = firsts[(low <= firsts) & (firsts < high)] - chunk.first
        firsts = firsts[(begin <= firsts) & (firsts + samples <= end)]
        data = chunk.data[:sensors, begin:end]
        has_lead = not begin and np.isfinite(data[:, 0]).all()
        filtered = band.apply(data) if has_lead else filter_to_the_edge(band, data)
        since_ns = np.rint((firsts - lead) * (NS / rate_hz)).astype(np.int64)
        yield sample_time(low, rate_hz) + since_ns, plan.scan(filtered, firsts - begin)


def _held(data: NDArray[np.float32]) -> tuple[int, int]:
    """The columns less those at the ends that hold nothing, over which the filter is slow."""
    if np.isfinite(data[:, [0, -1]]).any(axis=0).all():
        return 0, data.shape[1]
    held = np.asarray(np.isfinite(data).any(axis=0))
    return int(held.argmax()), len(held) - int(held[::-1].argmax())
