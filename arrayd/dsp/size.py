"""The size of a signal on one trace: its SNR, amplitude and period."""

import math

import numpy as np
from numpy.typing import NDArray

from arrayd.dsp.kernels import kernel


@kernel
def signal_size(trace: NDArray[np.float32], at: int) -> tuple[float, float, float]:
    """Of the signal from sample `at` on: SNR, amplitude, and period in samples or NaN.

    The SNR is the largest RMS over a third of the signal, over the RMS before `at`. Missing
    samples are left out. With too few, or no noise, the SNR is NaN.
    """
    noise, noise_count = 0.0, 0
    signal, count = np.empty(len(trace)), 0
    for i in range(len(trace)):
        value = np.float64(trace[i])
        if math.isnan(value):
            continue
        if i < at:
            noise, noise_count = noise + value * value, noise_count + 1
        else:
            signal[count], count = value, count + 1
    if 4 * noise_count < at or count < 4 or noise == 0.0:
        return np.nan, np.nan, np.nan
    short, top = count // 3, 1
    energy = most = 0.0
    for i in range(count):
        energy += signal[i] ** 2 - (signal[i - short] ** 2 if i >= short else 0.0)
        most = max(most, energy)
        if 0 < i < count - 1 and abs(signal[i]) > abs(signal[top]):
            top = i
    amplitude, period = _swing(signal[top - 1], signal[top], signal[top + 1])
    return math.sqrt(most / short / noise * noise_count), amplitude, period


@kernel
def _swing(before: float, value: float, after: float) -> tuple[float, float]:
    """The amplitude and period of the sinusoid through the largest sample and those round it.

    Unlike peak values and zero crossings, this holds with under three samples to a period.
    """
    cosine = (before + after) / (2 * value)
    if not -1 < cosine < 1:
        return abs(value), np.nan
    turn = math.acos(cosine)
    between = (after - before) / (2 * math.sin(turn))
    return min(math.hypot(value, between), 1.5 * abs(value)), 2 * math.pi / turn
