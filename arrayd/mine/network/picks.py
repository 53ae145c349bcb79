"""AR-AIC onsets on the single sensors of a local network."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from arrayd.config.local import LocalSettings
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Band
from arrayd.dsp.araic import Onset, ar_aic
from arrayd.dsp.filters import BandPass, usable_band
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.triggers import SensorTrigger, notches_of


@dataclass(frozen=True, slots=True)
class SensorPick:
    row: int
    """Of the station's vertical."""
    index: int
    """The first sample of the signal, on the epoch's grid."""
    error_s: float
    snr: float


class Picker:
    def __init__(
        self,
        geometry: ArrayGeometry,
        rate_hz: float,
        settings: LocalSettings,
        band_hz: Band,
        hop: int,
    ) -> None:
        self._rate_hz, self._hop = rate_hz, hop
        # The detector's window is blind to longer periods, and they would slow the filter's start.
        low_hz = min(max(band_hz[0], rate_hz / (4 * hop)), band_hz[1] / 2)
        self._filter = BandPass(rate_hz, (low_hz, band_hz[1]), order=2)
        self._alike = max(1.0, rate_hz / (2 * band_hz[1]))  # samples per independent sample
        self._after = max(10, round(4 * self._alike))
        self._notches = [
            [
                butter(2, usable, "bandstop", fs=rate_hz, output="sos")
                for band in notches_of(sensor, settings)
                if (usable := usable_band(band, rate_hz))
            ]
            for sensor in geometry.channels
        ]
        channels = list(enumerate(geometry.channels))[len(geometry.sensors) :]
        self.horizontals = [
            [row for row, other in channels if other.id[:-1] == sensor.id[:-1]]
            for sensor in geometry.sensors
        ]
        """The rows of each vertical's own horizontals."""
        self.run_in = self._filter.settle + (NETWORK.reach_hops + NETWORK.noise_hops) * hop
        """How many samples before a trigger are read."""

    def first(
        self, block: Block, trigger: SensorTrigger, previous: int | None
    ) -> SensorPick | None:
        """The earliest onset at a trigger. `previous` is the frame of the sensor's last one."""
        earliest = trigger.frame - NETWORK.reach_hops
        if previous is not None:
            earliest = min(max(earliest, previous + 3), trigger.frame)
        noise = earliest - NETWORK.noise_hops
        if previous is not None:
            noise = max(noise, previous + 2)
        start = min(noise, earliest - 1) * self._hop
        trace = self._trace(block, trigger.row, start, (trigger.frame + 3) * self._hop)
        search = earliest * self._hop - start
        onset = self._before_peak(trace, search, trigger.frame * self._hop - start)
        if onset is None:
            return None
        for _ in range(2):
            ahead = trace[: int(onset.index)]
            earlier = self._before_peak(ahead, search, search)
            if earlier is None or not self._stands_out(ahead, earlier):
                break
            onset = earlier
        return SensorPick(trigger.row, start + int(onset.index) + 1, onset.error_s, trigger.snr)

    def sharpened(self, block: Block, arrivals: list[SensorPick]) -> list[SensorPick]:
        """Move vague picks, within their errors, to where their waveforms match the others'."""
        best = min(arrivals, key=lambda arrival: arrival.error_s)
        if max(a.error_s for a in arrivals) * self._rate_hz <= NETWORK.sharp_samples * self._alike:
            return arrivals
        run_in, length, reach = self._hop // 4, self._hop, 2 * self._hop
        views = {}
        for a in arrivals:
            first = a.index - run_in - reach
            trace = np.nan_to_num(self._trace(block, a.row, first, first + 2 * reach + length))
            windows = np.lib.stride_tricks.sliding_window_view(trace, length)
            views[a] = windows, np.linalg.norm(windows, axis=1) + 1e-30
        pattern = views[best][0][reach]
        moved: dict[SensorPick, int] = {}
        for _ in range(3):  # the stack of those that match is a cleaner pattern
            stack, moved = np.zeros(length), {}
            for a, (windows, norms) in views.items():
                most = min(reach, round(3 * (a.error_s + best.error_s) * self._rate_hz))
                matches = windows[reach - most : reach + most + 1] @ pattern
                at = reach - most + int(matches.argmax())
                if matches.max() > NETWORK.alike_correlation * norms[at] * np.linalg.norm(pattern):
                    stack += windows[at] / norms[at]
                    moved[a] = a.index + at - reach
            pattern = stack
        if 2 * len(moved) <= len(arrivals):
            return arrivals  # sensors round a source need not see one waveform
        error_s = NETWORK.sharp_samples * self._alike / self._rate_hz
        return [
            replace(a, index=moved[a], error_s=min(a.error_s, error_s)) if a in moved else a
            for a in arrivals
        ]

    def second(self, block: Block, first: SensorPick, stop: int) -> SensorPick | None:
        """The onset of the strongest motion that follows, if it stands out of the first's coda."""
        found = []
        for row in self.horizontals[first.row] or [first.row]:
            trace = self._trace(block, row, first.index, stop)
            # Nearer to the peak, the first wave's own power no longer hides the contrast.
            skip = _peak(trace) // 2
            onset = self._before_peak(trace[skip:], 0, 0)
            if onset and self._stands_out(trace[skip:], onset):
                index = first.index + skip + int(onset.index) + 1
                found.append(SensorPick(first.row, index, onset.error_s, onset.contrast))
        return max(found, key=lambda arrival: arrival.snr, default=None)

    def _before_peak(self, trace: NDArray[np.float64], first: int, peak_from: int) -> Onset | None:
        """The onset of the largest swing. The trace ends just after it: a pulse may be brief."""
        if peak_from >= len(trace):
            return None
        peak = peak_from + _peak(trace[peak_from:])
        onset = ar_aic(trace[: peak + self._after], self._rate_hz, (first, peak + 1))
        if onset is None:
            return None
        # AR-AIC's own error suits narrow-band beams. A quantile ignores distant minima.
        odds = np.nan_to_num(np.exp(-0.5 * np.maximum(onset.curve, 0.0) / self._alike))
        away = np.abs(first + np.arange(len(odds)) - onset.index)
        spread = np.quantile(away, 0.8, weights=odds, method="inverted_cdf")
        return replace(onset, error_s=float(spread) / self._rate_hz)

    def _stands_out(self, trace: NDArray[np.float64], onset: Onset) -> bool:
        before, after = np.split(np.nan_to_num(trace), [int(onset.index)])
        return bool(np.abs(after).max() > NETWORK.clear_snr * np.sqrt(np.mean(before**2)))

    def _trace(self, block: Block, row: int, first: int, stop: int) -> NDArray[np.float64]:
        raw = block.samples(first - self._filter.settle, stop).data[row : row + 1]
        steady = raw[0] - np.float64(raw[0, 0])
        for sections in self._notches[row] if np.isfinite(steady).all() else ():
            raw = (steady := sosfilt(sections, steady))[None]
        return self._filter.apply(raw)[0, self._filter.settle :].astype(float)


def _peak(trace: NDArray[np.float64]) -> int:
    return int(np.argmax(np.nan_to_num(np.abs(trace))))
