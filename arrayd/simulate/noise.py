"""Background noise: white at each sensor, and microseisms that cross the array as waves."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.simulate.waves import Receiver, generator

_PEAK_HZ = 0.2
_HIGHEST_HZ = 4.0


@dataclass(frozen=True, slots=True)
class Noise:
    """Levels are rms, in the array's units. The defaults are a quiet day at ARCES, in nm/s."""

    level: float = 5.0
    """White, and independent from sensor to sensor. A source's `snr` refers to it."""
    microseisms: float = 300.0
    """Coherent, with a peak at 0.2 Hz. On microbarographs they cross at the speed of sound."""
    backazimuth_deg: float = 320.0
    """Where the microseisms come from, give or take 35 degrees."""


WHITE = Noise(microseisms=0.0)
SILENCE = Noise(0.0, 0.0)


def hop_samples(rate_hz: float) -> int:
    """Noise is made in stretches of about a minute, each from its own seed."""
    return 1 << max(math.ceil(math.log2(40.0 * rate_hz)), 6)


def white(noise: Noise, receiver: Receiver, seed: object, hop: int) -> NDArray[np.float32]:
    """The sensors' own noise in stretch number `hop`."""
    shape = (len(receiver.offsets_km), hop_samples(receiver.rate_hz))
    random = generator(seed, receiver.geometry.name, "white", hop)
    return random.standard_normal(shape, np.float32) * np.float32(noise.level)


def swell(noise: Noise, receiver: Receiver, seed: object, hop: int) -> NDArray[np.float32]:
    """Microseisms over stretches `hop` and `hop + 1`, tapered to overlap at constant power."""
    size = 2 * hop_samples(receiver.rate_hz)
    frequencies = np.fft.rfftfreq(size, 1.0 / receiver.rate_hz)[:-1]
    frequencies = frequencies[frequencies < _HIGHEST_HZ]
    ratio = frequencies / _PEAK_HZ
    amplitudes = ratio**4 / (1.0 + ratio**7)
    amplitudes *= noise.microseisms * size / (2**0.5 * np.linalg.norm(amplitudes))

    random = generator(seed, receiver.geometry.name, "swell", hop)
    count = len(frequencies)
    spectrum = amplitudes * (random.normal(size=count) + 1j * random.normal(size=count)) / 2**0.5
    azimuths = np.radians(random.normal(noise.backazimuth_deg, 35.0, count))
    velocity_km_s = 0.34 if receiver.geometry.kind == "infrasound" else 3.4
    wavenumbers = frequencies / (velocity_km_s * random.uniform(0.9, 1.15, count))
    cycles = receiver.offsets_km[:, :2] @ (wavenumbers * [np.sin(azimuths), np.cos(azimuths)])
    angles = (2.0 * np.pi * cycles).astype(np.float32)
    spectra = (np.cos(angles) + 1j * np.sin(angles)) * spectrum.astype(np.complex64)
    # Rayleigh waves: the ground moves along the path a quarter of a cycle out of step.
    for row, sensor in enumerate(receiver.geometry.horizontals, len(receiver.geometry.sensors)):
        spectra[row] *= 0.8j * np.cos(math.radians(sensor.azimuth_deg or 0.0) - azimuths)
    taper = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)
    return np.fft.irfft(spectra, size) * taper.astype(np.float32)
