"""The correlation detector: its lags on real pairs, and its speed against ObsPy and EQcorrscan.

EQcorrscan is no dependency, and its figures are left out without it. In a spare environment:

    apt-get install libfftw3-dev
    pip install -e . setuptools wheel
    pip install --no-build-isolation eqcorrscan
"""

from collections.abc import Iterator
from importlib.util import find_spec
from sys import stderr

import numpy as np
from obspy.signal.cross_correlation import correlation_detector

from arrayd.api.arguments import ArrayRecording
from arrayd.api.correlate import search, take_master
from arrayd.core.blocks import Block
from arrayd.core.details import Match
from arrayd.core.records import Band
from arrayd.core.time import NS, Time, ns, parse_time, sample_index
from arrayd.dsp.filters import BandPass
from arrayd.identify.correlation import THRESHOLD, Correlator, cut_master, make_banks
from arrayd.simulate.demo import DEMO_START, KOVDOR, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from benchmarks.fk import as_stream
from benchmarks.harness import SHARED_DATA, Figure, cpu_seconds

PAIRS: dict[str, tuple[str, float, Band, float, float]] = {
    "ilar_2017": ("2017-09-03T04:36:36", 25, (2.0, 8.0), 670.6, 0.05),
    "kev_2007": ("2007-08-15T08:00:30.011", 60, (2.0, 8.0), 14_400.25, 0.05),
    "il01_pair": ("2016-09-09T00:39:05.4", 20, (1.4, 3.5), 31_028_400.4412, 0.02),
}
"""The master's start, length and band, the known lag, and how near to it we must come."""

_MASTERS = 20
_LENGTH_S = 25.0
_BAND_HZ = (2.0, 8.0)


def repeats(name: str) -> list[tuple[float, Match]]:
    """The matches of a real pair's master but for itself, each with its lag in seconds."""
    folder, (text, length_s, band_hz, _, _) = SHARED_DATA / "recordings" / name, PAIRS[name]
    table = folder / "stations.csv"
    source = (folder / "waveforms.mseed", table) if table.exists() else (folder, None)
    recording, start = ArrayRecording(*source, None, needs_places=False), parse_time(text)
    master = take_master(recording, start, length_s, band_hz, None)
    matches = (match for match in search(recording, {name: master}, THRESHOLD) if match.passed)
    return [((m.time - start) / NS, m) for m in matches if abs(m.time - start) > NS]


def _by_eqcorrscan(block: Block, starts: list[Time]) -> tuple[float, str]:
    """The time of its correlation alone, on filtered data, at the faster of two FFT lengths."""
    from eqcorrscan.utils.correlate import fftw_multi_normxcorr

    rows = dict(enumerate(np.nan_to_num(BandPass(block.rate_hz, _BAND_HZ).apply(block.data))))
    firsts = [sample_index(start, block.rate_hz) - block.first for start in starts]
    length = round(_LENGTH_S * block.rate_hz)
    templates = {n: np.array([row[at : at + length] for at in firsts]) for n, row in rows.items()}
    pads, found = {n: [0] * len(firsts) for n in rows}, []

    def correlate(fft_len: int | None) -> None:
        sums, _ = fftw_multi_normxcorr({**templates}, rows, pads, [*rows], 1, 1, fft_len=fft_len)
        found.append(int((sums[np.arange(len(firsts)), firsts] > 0.99 * len(rows)).sum()))

    # Its default, and the length that its source names as the fastest.
    usual_s, tuned_s = (cpu_seconds(lambda n=n: correlate(n), 2, False) for n in (None, 2**13))
    return min(usual_s, tuned_s), f"found {min(found)}; {usual_s:.3g} s at its default FFT length"


def _speed(hours: float) -> Iterator[Figure]:
    """Both get raw samples in memory, filter them, and find every master's own event."""
    places = (KOVDOR.moved(30.0, 18.0 * number) for number in range(_MASTERS))
    sources = [Blast(place, DEMO_START + ns(60 + 170 * n)) for n, place in enumerate(places)]
    scene = Scene(arces(), 40.0, sources)
    block = scene.block(DEMO_START, DEMO_START + ns(3600 * hours))
    starts = [scene.arrivals(source)["Pn"].time - ns(1) for source in sources]
    masters = {str(t): cut_master(block, t, _LENGTH_S, _BAND_HZ) for t in starts}
    found = {}

    def ours() -> None:
        correlator = Correlator(make_banks(masters, block.geometry, 40.0)[0], 40.0)
        matches = [*correlator.feed(block), *correlator.finish()]
        found["arrayd"] = sum(match.correlation > 0.99 for match, _ in matches)

    def theirs() -> None:
        stream.filter("bandpass", freqmin=_BAND_HZ[0], freqmax=_BAND_HZ[1])
        zero = stream[0].stats.starttime
        offsets = ((start - block.start) / NS for start in starts)
        templates = [stream.slice(zero + s, zero + s + _LENGTH_S) for s in offsets]
        found["ObsPy"] = len(correlation_detector(stream, templates, 0.9, _LENGTH_S)[0])

    correlator = Correlator(make_banks(masters, block.geometry, 40.0)[0], 40.0)
    correlator.feed(block.cut(block.start, block.start + ns(400)))  # loads the kernels
    own_s = cpu_seconds(ours, 2, warm_up=False)
    size = f"{_MASTERS} masters, {hours:g} h of 25 channels (simulated)"
    yield Figure(f"{size}: arrayd", own_s, "s", note=f"found {found['arrayd']}")
    if find_spec("eqcorrscan"):
        peer_s, note = _by_eqcorrscan(block, starts)
        yield Figure(f"{size}: EQcorrscan", peer_s, "s", note=note)
        yield Figure("correlation against its fftw_multi_normxcorr", peer_s / own_s, "x", 4)
    else:
        print("  EQcorrscan is left out: benchmarks/correlation.py says how to get it", file=stderr)
    stream = as_stream(block)
    peer_s = cpu_seconds(theirs, 1, warm_up=False)
    yield Figure(f"{size}: ObsPy", peer_s, "s", note=f"found {found['ObsPy']}")
    yield Figure("correlation against ObsPy's correlation_detector", peer_s / own_s, "x", 5)


def real_pairs() -> Iterator[Figure]:
    for name, (*_, known_s, within_s) in PAIRS.items() if SHARED_DATA.is_dir() else ():
        found = repeats(name)
        lag_s, match = max(found, key=lambda pair: pair[1].correlation)
        note = f"lag {lag_s:.3f} s, correlation {match.correlation:.2f}, {len(found) - 1} others"
        yield Figure(f"{name}: error of the lag", abs(lag_s - known_s), "s", None, within_s, note)


def run(quick: bool) -> Iterator[Figure]:
    yield from real_pairs()
    yield from _speed(1 if quick else 24)
