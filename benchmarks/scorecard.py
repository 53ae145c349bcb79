import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.slowness import Slowness


def steady_source(block: Block, random: np.random.Generator) -> np.ndarray:
    """Simulated: a machine, as loud as the noise at 2 to 6 Hz, from 323 degrees."""
    samples = block.data.shape[1]
    hz = np.fft.rfftfreq(samples, 1 / block.rate_hz)
    band = (hz > 2) & (hz < 6)
    level = np.median(np.abs(np.fft.rfft(block.data[0] * np.hanning(samples))[band])) * 2
    spectrum = level * band * (random.normal(size=len(hz)) + 1j * random.normal(size=len(hz)))
    slowness = Slowness.from_direction(323.0, 3.2)
    early_s = block.geometry.offsets_km[:, :2] @ (slowness.east, slowness.north)
    return np.array(
        [np.fft.irfft(spectrum * np.exp(2j * np.pi * hz * s), samples) for s in early_s]
    )
