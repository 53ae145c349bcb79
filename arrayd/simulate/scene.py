"""A simulated recording of any length, whose samples do not depend on how it is cut."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import Time, ns, sample_index
from arrayd.locate.traveltimes import TravelTimes
from arrayd.simulate import files
from arrayd.simulate.earth import Earth, earth_under
from arrayd.simulate.noise import Noise, hop_samples, swell, white
from arrayd.simulate.sources import Blast, RegionalSource, Source
from arrayd.simulate.waves import Receiver, Wave, render

_USUAL_NOISE = Noise()


@dataclass(frozen=True, slots=True)
class _Train:
    """The waves of one source, and the grid indices that they span."""

    source: Source
    waves: list[Wave]
    first: int
    stop: int


class Scene:
    """Sources and noise at one array. For a network, give each array's scene the same sources.

    Channels get full ids, under the network code SY that marks synthetic data, and physical
    units: use `scene.geometry`, not the geometry handed in.
    """

    def __init__(
        self,
        geometry: ArrayGeometry,
        rate_hz: float,
        sources: Sequence[Source] = (),
        seed: int = 0,
        noise: Noise = _USUAL_NOISE,
        *,
        span: tuple[Time, Time] | None = None,
        times: TravelTimes | None = None,
        surface_velocity_km_s: float | None = None,
        realistic: bool | Earth = False,
    ) -> None:
        """By default waves are sharp and coherent, and keep to the velocity model.

        With `realistic` they cross an `Earth`: the given one, or the one that suits the array's
        relief. Otherwise elevations delay them only if `surface_velocity_km_s` is given.
        """
        self.earth = earth_under(geometry) if realistic is True else realistic or None
        if self.earth and surface_velocity_km_s:
            self.earth = replace(self.earth, surface_velocity_km_s=surface_velocity_km_s)
            surface_velocity_km_s = None
        self.geometry = files.labelled(geometry, rate_hz)
        self.rate_hz = rate_hz
        self.sources = tuple(sources)
        self.seed = seed
        self.noise = noise
        self.times = times or TravelTimes(load_velocity_model())
        self._span = span
        offsets_km = self.geometry.offsets_of(self.geometry.channels)
        self._receiver = Receiver(self.geometry, rate_hz, offsets_km, surface_velocity_km_s)
        # Blocks are mostly asked for in order, so a few entries save nearly all repeated work.
        self._swell = lru_cache(2)(lambda hop: swell(noise, self._receiver, seed, hop))
        self._noise = lru_cache(2)(self._make_noise)
        self._signal = lru_cache(16)(self._make_signal)

    @property
    def start(self) -> Time:
        """Unless a span was given, five minutes before the first arrival, for warming up."""
        if self._span:
            return self._span[0]
        first = min((train.waves[0].time for train in self._trains), default=ns(300))
        return first - first % ns(1) - ns(300)

    @property
    def end(self) -> Time:
        if self._span:
            return self._span[1]
        last = max((train.waves[-1].time for train in self._trains), default=ns(480))
        return last - last % ns(1) + ns(120)

    def arrivals(self, source: Source) -> dict[str, Wave]:
        """The truth: a source's waves at this array, by phase, in order of time."""
        return {wave.phase: wave for part in self._parts(source) for wave in self._waves(part)}

    def block(self, start: Time | None = None, end: Time | None = None) -> Block:
        """The samples from `start` up to `end`, by default those of the whole scene."""
        first = sample_index(self.start if start is None else start, self.rate_hz)
        stop = max(sample_index(self.end if end is None else end, self.rate_hz), first)
        data = np.zeros((len(self.geometry.channels), stop - first), np.float32)
        size = hop_samples(self.rate_hz)
        for hop in range(first // size, -(-stop // size)):
            _add(data, first, self._noise(hop), hop * size)
        for index in np.flatnonzero((self._spans[:, 0] < stop) & (self._spans[:, 1] > first)):
            _add(data, first, self._signal(index), self._trains[index].first)
        return Block(self.geometry, self.rate_hz, first, data)

    def blocks(
        self, start: Time | None = None, end: Time | None = None, length_s: float = 600.0
    ) -> Iterator[Block]:
        start, end = self.start if start is None else start, self.end if end is None else end
        for time in range(start, end, ns(length_s)):
            yield self.block(time, min(time + ns(length_s), end))

    @property
    def gain(self) -> float:
        """The counts to one unit in the files: a power of two, well below the noise."""
        return 2.0 ** math.ceil(math.log2(16.0 / self._snr_unit))

    def write(self, folder: Path, start: Time | None = None, end: Time | None = None) -> Path:
        """Write `waveforms.mseed`, `stations.csv` and a note. Returns the waveforms' path."""
        return files.write(Path(folder), self.geometry, self.blocks(start, end), self.gain)

    @property
    def _snr_unit(self) -> float:
        return self.noise.level or _USUAL_NOISE.level

    def _parts(self, source: Source) -> list[Source]:
        air = source.air_wave(self.geometry, self.rate_hz) if isinstance(source, Blast) else None
        return [source, air] if air else [source]

    def _waves(self, source: Source) -> list[Wave]:
        waves = source.waves(self.geometry, self.rate_hz, self.times)
        return self.earth.crossed(source, waves, self.geometry) if self.earth else waves

    @cached_property
    def _trains(self) -> list[_Train]:
        trains = []
        for part in (part for source in self.sources for part in self._parts(source)):
            if waves := self._waves(part):
                firsts, stops = zip(*map(self._receiver.span, waves), strict=True)
                trains.append(_Train(part, waves, min(firsts), max(stops)))
        return trains

    @cached_property
    def _spans(self) -> NDArray[np.int64]:
        return np.array([(t.first, t.stop) for t in self._trains], np.int64).reshape(-1, 2)

    def _make_noise(self, hop: int) -> NDArray[np.float32]:
        data = white(self.noise, self._receiver, self.seed, hop)
        if self.noise.microseisms:
            size = data.shape[1]
            data += self._swell(hop - 1)[:, size:] + self._swell(hop)[:, :size]
        return data

    def _make_signal(self, index: int) -> NDArray[np.float32]:
        train = self._trains[index]
        data = np.zeros((len(self.geometry.channels), train.stop - train.first), np.float32)
        for wave in train.waves:
            relative = replace(wave, strength=wave.strength / train.waves[0].strength)
            block = render(relative, self._receiver, self.seed)
            _add(data, train.first, block.data, block.first)
        source = train.source
        if isinstance(source, RegionalSource) and source.magnitude is not None:
            distance_km, _ = self.geometry.reference.path_to(source.place)
            found = _wood_anderson_nm(data[: len(self.geometry.sensors)], self.rate_hz)
            return data * np.float32(_amplitude_nm(source.magnitude, distance_km) / found)
        return data * np.float32(source.snr * self._snr_unit)


def _add(data: NDArray[np.float32], first: int, part: NDArray[np.float32], at: int) -> None:
    low, high = max(first, at), min(first + data.shape[1], at + part.shape[1])
    data[:, low - first : high - first] += part[:, low - at : high - at]


def _amplitude_nm(magnitude: float, distance_km: float) -> float:
    """The Norwegian ML scale (Alsaker and others, 1991), solved for the amplitude."""
    distance_km = max(distance_km, 0.1)
    return 10.0 ** (magnitude - 0.91 * math.log10(distance_km) - 0.00087 * distance_km + 1.67)


def _wood_anderson_nm(velocity_nm_s: NDArray[np.float32], rate_hz: float) -> float:
    """The median peak on a Wood-Anderson seismometer of unit gain.

    The simulator keeps its own, so that it can be the truth for the magnitudes that we measure.
    """
    size = 1 << velocity_nm_s.shape[1].bit_length()
    s = 2j * np.pi * np.fft.rfftfreq(size, 1.0 / rate_hz)
    natural = 2.0 * np.pi / 0.8
    response = s / (s**2 + 2.0 * 0.7 * natural * s + natural**2)
    traces = np.fft.irfft(np.fft.rfft(velocity_nm_s, size) * response)
    return float(np.median(np.abs(traces).max(axis=1)))
