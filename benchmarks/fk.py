"""`arrayd.fk_scan` against ObsPy and batched NumPy, and its peaks against an exhaustive search."""

import csv
from collections.abc import Iterator
from typing import Any

import numpy as np
import obspy
from numpy.typing import NDArray
from obspy.core.util import AttribDict
from obspy.signal.array_analysis import array_processing

import arrayd
from arrayd.api.arguments import ArrayRecording
from arrayd.core.blocks import Block
from arrayd.core.records import Band
from arrayd.core.time import ns, sample_index
from arrayd.dsp.filters import BandPass, filter_to_the_edge
from arrayd.dsp.fk import taper
from arrayd.simulate.demo import DEMO_START, demo_scene
from benchmarks.harness import SHARED_DATA, Figure, cpu_seconds

BAND_HZ = (2.0, 5.0)
LIMIT_S_KM = 0.4
STEP_S_KM = 0.008
REAL = {"arces_2019": (3.0, 4.8), "geres_2006": (1.0, 3.0), "ilar_2017": (1.0, 3.0)}
"""Recordings, and bands in which they have signals."""

_SIGNAL = 0.3
"""The relative power that makes a window a signal's."""


def as_stream(block: Block) -> obspy.Stream:
    traces = []
    for sensor, samples in zip(block.geometry.sensors, block.data, strict=False):
        trace = obspy.Trace(samples.copy())
        trace.id, trace.stats.sampling_rate = sensor.id, block.rate_hz
        trace.stats.starttime = obspy.UTCDateTime(ns=block.start)
        place = sensor.place
        trace.stats.coordinates = AttribDict(
            latitude=place.latitude, longitude=place.longitude, elevation=0.0
        )
        traces.append(trace)
    return obspy.Stream(traces)


class Exhaustive:
    """Beam power on the whole 101 x 101 grid, as one matrix product for each frequency."""

    def __init__(self, block: Block, band_hz: Band) -> None:
        self.samples = round(3 * block.rate_hz)
        self._bins = np.arange(round(3 * band_hz[0]), round(3 * band_hz[1]) + 1)
        axis = np.arange(-50, 51) * STEP_S_KM
        self.points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        leads_s = block.geometry.offsets_km[:, :2] @ self.points.T
        turns = self._bins[:, None, None] / 3 * leads_s
        self._steering = np.exp(-2j * np.pi * turns).astype(np.complex64)

    def peaks(
        self, filtered: NDArray[np.float32], firsts: NDArray[np.int64]
    ) -> NDArray[np.float64]:
        """East, north and relative power of each window."""
        views = np.lib.stride_tricks.sliding_window_view(filtered, self.samples, axis=1)
        found = []
        for batch in np.array_split(firsts, len(firsts) // 32 + 1):
            windows = np.nan_to_num(views[:, batch]) * taper(self.samples).astype(np.float32)
            spectra = np.fft.rfft(windows)[..., self._bins].T
            energy = (np.abs(spectra) ** 2).sum(axis=(0, 2)) * windows.any(axis=2).sum(axis=0)
            power = np.zeros((len(batch), len(self.points)), np.float32)
            for one, steering in zip(spectra, self._steering, strict=True):
                beams = np.ascontiguousarray(one) @ steering
                power += beams.real**2 + beams.imag**2
            best = self.points[power.argmax(axis=1)]
            found.append(np.column_stack([best, power.max(axis=1) / energy]))
        return np.concatenate(found)


def agreement(name: str, seconds: float | None = None) -> tuple[int, int]:
    """Of a real recording's signal windows, how many are within a step of the grid's peak."""
    folder, band_hz = SHARED_DATA / "recordings" / name, REAL[name]
    source = (folder / "waveforms.mseed", folder / "stations.csv")
    recording = ArrayRecording(*source, None)
    end = min(recording.end, recording.start + ns(seconds or 1e6))
    scan = arrayd.fk_scan(*source, 3, 1, band_hz, LIMIT_S_KM, end=obspy.UTCDateTime(ns=end))
    block = recording.cut(recording.start, end + ns(5))
    filtered = filter_to_the_edge(BandPass(block.rate_hz, band_hz), block.data)
    firsts = np.array([sample_index(time, block.rate_hz) for time in scan.time_ns]) - block.first
    east, north, power = Exhaustive(block, band_hz).peaks(filtered, firsts).T
    angles = np.radians(scan.backazimuth_deg)
    apart = np.maximum(
        np.abs(scan.slowness_s_km * np.sin(angles) - east),
        np.abs(scan.slowness_s_km * np.cos(angles) - north),
    )
    return int((apart[power >= _SIGNAL] <= STEP_S_KM).sum()), int((power >= _SIGNAL).sum())


def pick_errors_s() -> NDArray[np.float64]:
    """`arrayd.pick` from the rough times, less the NCEDC data set's own picks."""
    folder = SHARED_DATA / "recordings" / "ncedc_picks"
    traces = {trace.id: trace for trace in obspy.read(folder / "waveforms.mseed")}
    with (folder / "picks.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    picks = (arrayd.pick(traces[row["id"]], near=row["rough_time"]).time for row in rows)
    return np.array([t - obspy.UTCDateTime(r["p_time"]) for t, r in zip(picks, rows, strict=True)])


def _by_obspy(stream: obspy.Stream, windows: int) -> Any:
    start = stream[0].stats.starttime + 160
    grid = (-LIMIT_S_KM, LIMIT_S_KM, -LIMIT_S_KM, LIMIT_S_KM, STEP_S_KM)
    end = start + windows + 2
    return array_processing(stream, 3, 1 / 3, *grid, -1e9, -1e9, *BAND_HZ, start, end, 0)


def run(quick: bool) -> Iterator[Figure]:
    seconds = 1200 if quick else 3600
    block = demo_scene(rounds=3).block(DEMO_START, DEMO_START + ns(seconds))
    stream = as_stream(block)
    windows = len(arrayd.fk_scan(stream, None, 3, 1, BAND_HZ, LIMIT_S_KM))
    ours = cpu_seconds(
        lambda: arrayd.fk_scan(stream, None, 3, 1, BAND_HZ, LIMIT_S_KM).time, 5 if quick else 15
    )
    ours /= windows
    # ObsPy builds its steering table once a call, which a long run would not notice.
    few, many = 2, 8 if quick else 40
    more = len(_by_obspy(stream, many)) - len(_by_obspy(stream, few))
    longer, shorter = (cpu_seconds(lambda n=n: _by_obspy(stream, n), 2, False) for n in (many, few))
    theirs = (longer - shorter) / more
    grid, filtered = Exhaustive(block, BAND_HZ), BandPass(40.0, BAND_HZ).apply(block.data)
    firsts = 400 + 40 * np.arange(250 if quick else 1000)
    batched = cpu_seconds(lambda: grid.peaks(filtered, firsts)) / len(firsts)
    yield Figure("fk_scan, the whole call, a window (simulated ARCES)", ours * 1e6, "us")
    yield Figure("ObsPy's array_processing, a window", theirs * 1e3, "ms")
    yield Figure("batched NumPy on the 101 x 101 grid, a window", batched * 1e3, "ms")
    yield Figure("fk_scan against ObsPy", theirs / ours, "x", at_least=4000)
    yield Figure("fk_scan against batched NumPy", batched / ours, "x", at_least=16)
    if SHARED_DATA.is_dir():
        for name in REAL:
            within, signals = agreement(name, 2000 if quick else None)
            title = f"{name}: peaks within a step of the exhaustive search's"
            yield Figure(
                title, 100 * within / signals, "%", 99, note=f"of {signals} signal windows"
            )
        near = 100 * float(np.mean(np.abs(pick_errors_s()) <= 0.1))
        yield Figure("pick: ncedc_picks within 0.1 s", near, "%", at_least=92)
