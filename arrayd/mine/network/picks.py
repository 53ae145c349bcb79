"""AR-AIC onsets on the single sensors of a local network."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arrayd.core.blocks import Block
from arrayd.core.records import Band
from arrayd.dsp.araic import AicPick, ar_aic
from arrayd.dsp.filters import BandPass
from arrayd.mine.network.onsets import SensorChannels
from arrayd.mine.network.parameters import NETWORK

_MIN_NOISE = 40  # samples, for an autoregressive model of it


@dataclass(frozen=True, slots=True)
class SensorPick:
    sensor: int
    row: int
    """Of the channel that it was made on."""
    index: int
    """The first sample of the signal, on the epoch's grid."""
    error_s: float
    snr: float
    band_hz: Band


class SensorPicker:
    def __init__(
        self, channels: SensorChannels, rate_hz: float, edges_hz: list[float], hop: int
    ) -> None:
        self._channels, self._rate_hz, self._edges_hz, self.hop = channels, rate_hz, edges_hz, hop
        self._band_hz = edges_hz[0], edges_hz[-1]
        self._alike = max(1.0, rate_hz / (2 * edges_hz[-1]))  # samples per independent sample

    def pick(self, block: Block, onset: np.void, after: int | None) -> SensorPick | None:
        """Time an onset, in the bands that show it. `after` is the sample of an earlier phase."""
        sensor, index, sta = int(onset["sensor"]), int(onset["index"]), int(onset["sta"])
        band_hz = self._edges_hz[onset["low"]], self._edges_hz[onset["high"] + 1]
        earliest = index - 3 * sta // 2
        start = earliest - max(2 * sta, _MIN_NOISE)
        if after is not None:
            start, earliest = max(start, after), max(earliest, (after + index) // 2)
        found = []
        for row in self._channels.horizontals[sensor] if onset["horizontal"] else [sensor]:
            trace = self._trace(block, row, band_hz, start, index + 3 * sta // 2)
            if best := self._before_peak(trace, earliest - start, max(0, index - start), band_hz):
                found.append((best.contrast, row, start + int(best.index) + 1, best.error_s))
        if not found:
            return None
        _, row, index, error_s = max(found)
        return SensorPick(sensor, row, index, error_s, float(onset["ratio"]), band_hz)

    def sharpened(self, block: Block, arrivals: list[SensorPick]) -> list[SensorPick]:
        """Move vague picks, within their errors, to where their waveforms match the others'."""
        best = min(arrivals, key=lambda arrival: arrival.error_s)
        if max(a.error_s for a in arrivals) * self._rate_hz <= NETWORK.sharp_samples * self._alike:
            return arrivals
        run_in, length, reach = self.hop // 4, self.hop, 2 * self.hop
        views = {}
        for a in arrivals:
            first = a.index - run_in - reach
            trace = np.nan_to_num(
                self._trace(block, a.row, self._band_hz, first, first + 2 * reach + length)
            )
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

    def _before_peak(
        self, trace: NDArray[np.float64], first: int, peak_from: int, band_hz: Band
    ) -> AicPick | None:
        """The onset of the largest swing. The trace ends just after it: a pulse may be brief."""
        if peak_from >= len(trace):
            return None
        alike = max(1.0, self._rate_hz / (2 * band_hz[1]))
        peak = peak_from + _peak(trace[peak_from:])
        onset = ar_aic(trace[: peak + max(10, round(4 * alike))], self._rate_hz, (first, peak + 1))
        if onset is None:
            return None
        # AR-AIC's own error suits narrow-band beams. A quantile ignores distant minima.
        odds = np.nan_to_num(np.exp(-0.5 * np.maximum(onset.curve, 0.0) / alike))
        away = np.abs(first + np.arange(len(odds)) - onset.index)
        spread = np.quantile(away, 0.8, weights=odds, method="inverted_cdf")
        return replace(onset, error_s=max(float(spread), alike / 2) / self._rate_hz)

    def _trace(
        self, block: Block, row: int, band_hz: Band, first: int, stop: int
    ) -> NDArray[np.float64]:
        band = BandPass(self._rate_hz, band_hz, order=2)
        raw = self._channels.samples(block, [row], first - band.settle, stop)
        return band.apply(raw)[0, band.settle :].astype(float)


def _peak(trace: NDArray[np.float64]) -> int:
    return int(np.argmax(np.nan_to_num(np.abs(trace))))
