"""What a scene holds: blasts, earthquakes, teleseisms and bare plane waves.

`snr` is the peak of the first arrival on one sensor, over the rms of the white noise. A filtered
beam of ARCES's 25 sensors has an STA/LTA of roughly three times that.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np

from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.locate.traveltimes import TravelTimes
from arrayd.simulate.waves import Motion, Wave, generator

_SOUND_KM_S = 0.345


@dataclass(frozen=True, slots=True)
class Ripple:
    """A firing sequence. `Ripple(1)` is a single shot."""

    shots: int = 8
    delay_s: float = 0.07
    scatter: float = 0.25
    """Of the delays and the charges, as a share of each."""

    def fire(self, random: np.random.Generator) -> tuple[tuple[float, float], ...]:
        gaps = self.delay_s * random.lognormal(0.0, self.scatter, self.shots - 1)
        charges = random.lognormal(0.0, self.scatter, self.shots)
        return tuple(zip([0.0, *np.cumsum(gaps).tolist()], charges.tolist(), strict=True))


@dataclass(frozen=True, slots=True)
class _Shape:
    motion: Motion
    band_hz: Band
    pulse_s: float
    coda_s: float
    coda_level: float


# As at 300 km in a shield: the crustal phases are lower in frequency, and ring for longer.
_SHAPES = {
    "Pn": _Shape("P", (2.5, 10.0), 1.3, 10.0, 0.55),
    "Pg": _Shape("P", (2.0, 7.0), 1.5, 10.0, 0.6),
    "Sn": _Shape("S", (2.0, 7.0), 1.8, 11.0, 0.65),
    "Lg": _Shape("S", (1.2, 4.5), 2.5, 16.0, 0.75),
}


@dataclass(frozen=True)
class RegionalSource:
    """A source at the surface, seen as Pn, Pg, Sn and Lg at the times of the velocity model."""

    place: Place
    origin_time: Time
    _: KW_ONLY
    snr: float = 10.0
    magnitude: float | None = None
    """ML. It replaces `snr`, and takes the samples to be in nm/s."""
    strengths: Mapping[str, float] = field(default_factory=dict)
    """Peaks by phase, in place of the usual ones, where Pn has 1. Zero leaves a phase out."""
    bias: Mapping[str, Slowness] = field(default_factory=dict)
    """By phase, or by "ARRAY.phase": what is added to the model's slowness."""
    delays_s: Mapping[str, float] = field(default_factory=dict)
    """By phase, or by "ARRAY.phase": what is added to the model's travel time."""
    scattering: float = 0.25
    """The strength of the echoes under each sensor. Zero gives perfect plane waves."""
    scattering_seed: int | str | None = None
    """Sources with one seed share their echoes and path. By default the seed is the place."""
    repeatability: float = 0.6
    """The share of the waveform's power that is the path's, and so repeats."""

    usual_strengths: ClassVar[Mapping[str, float]] = {}

    def waves(self, geometry: ArrayGeometry, rate_hz: float, times: TravelTimes) -> list[Wave]:
        """Its arrivals at an array, in order of time."""
        if geometry.kind != "seismic":
            return []
        distance_km, backazimuth_deg = geometry.reference.path_to(self.place)
        stretch = min(max(distance_km / 300.0, 0.01), 2.0) ** 0.5
        shots = self._shots()
        waves = []
        for phase, shape in _SHAPES.items():
            strength = self.strengths.get(phase, self.usual_strengths[phase])
            travel_s = times.time_s(phase, distance_km)
            if travel_s is None or not strength:
                continue
            at_array = f"{geometry.name}.{phase}"
            travel_s += self.delays_s.get(at_array, self.delays_s.get(phase, 0.0))
            slowness_s_km = times.slowness_s_km(phase, distance_km) or 0.0
            slowness = Slowness.from_direction(backazimuth_deg, 1.0 / slowness_s_km)
            wave = Wave(
                phase=phase,
                time=self.origin_time + ns(travel_s),
                slowness=slowness + self.bias.get(at_array, self.bias.get(phase, Slowness(0, 0))),
                band_hz=_within(shape.band_hz[0], shape.band_hz[1] / stretch**0.5, rate_hz),
                strength=strength,
                motion=shape.motion,
                pulse_s=shape.pulse_s * stretch,
                coda_s=shape.coda_s * stretch,
                coda_level=shape.coda_level,
                shots=shots,
                scattering=self.scattering,
                path=self.place if self.scattering_seed is None else self.scattering_seed,
                repeatability=self.repeatability,
            )
            waves.append(wave)
        return sorted(waves, key=lambda wave: wave.time)

    def _shots(self) -> tuple[tuple[float, float], ...]:
        return ((0.0, 1.0),)


@dataclass(frozen=True, kw_only=True)
class Earthquake(RegionalSource):
    """An earthquake or a rockburst: one rupture, and S waves far stronger than P."""

    usual_strengths = {"Pn": 1.0, "Pg": 1.3, "Sn": 3.5, "Lg": 5.0}  # noqa: RUF012


@dataclass(frozen=True, kw_only=True)
class Blast(RegionalSource):
    """A ripple-fired mine blast."""

    ripple: Ripple | None = None
    """By default each blast draws a sequence of its own."""
    air_snr: float = 0.0
    """The air wave of a blast at the surface, on microbarographs and on seismometers alike."""
    celerity_km_s: float = 0.29

    usual_strengths = {"Pn": 1.0, "Pg": 0.9, "Sn": 1.6, "Lg": 2.2}  # noqa: RUF012

    def air_wave(self, geometry: ArrayGeometry, rate_hz: float) -> "PlaneWave | None":
        if not self.air_snr:
            return None
        distance_km, backazimuth_deg = geometry.reference.path_to(self.place)
        return PlaneWave(
            self.origin_time + ns(distance_km / self.celerity_km_s),
            backazimuth_deg,
            _SOUND_KM_S,
            snr=self.air_snr,
            band_hz=_within(0.8, 4.0, rate_hz),
            duration_s=12.0,
            rise_s=1.5,
            phase="I",
        )

    def _shots(self) -> tuple[tuple[float, float], ...]:
        random = generator(self.place, self.origin_time, "firing")
        ripple = self.ripple or Ripple(int(random.integers(3, 10)), random.uniform(0.04, 0.16))
        return ripple.fire(random)


@dataclass(frozen=True)
class PlaneWave:
    """One arrival, at any array: `time` is its onset at the reference point."""

    time: Time
    backazimuth_deg: float
    velocity_km_s: float
    _: KW_ONLY
    snr: float = 10.0
    band_hz: Band | None = None
    """By default from a twentieth to a fifth of the sampling rate."""
    duration_s: float | None = None
    """How long it keeps its strength. By default it fades at once, in a few periods."""
    rise_s: float = 0.0
    """Above zero the onset is emergent."""
    coda_level: float = 0.0
    """The scattered and diffuse waves that follow, relative to the direct one."""
    motion: Motion = "P"
    phase: str = "P"

    def waves(self, geometry: ArrayGeometry, rate_hz: float, times: TravelTimes) -> list[Wave]:
        band_hz = _within(*self.band_hz or (rate_hz / 20.0, rate_hz / 5.0), rate_hz)
        pulse_s = 4.0 / math.sqrt(math.prod(band_hz))
        wave = Wave(
            phase=self.phase,
            time=self.time,
            slowness=Slowness.from_direction(self.backazimuth_deg, self.velocity_km_s),
            band_hz=band_hz,
            motion=self.motion,
            pulse_s=pulse_s,
            steady_s=self.duration_s or 0.0,
            rise_s=self.rise_s,
            coda_s=pulse_s * (4.0 if self.coda_level else 1.0),
            coda_level=self.coda_level,
        )
        return [wave]


@dataclass(frozen=True)
class Teleseism(PlaneWave):
    """The P wave of a distant earthquake: steep, and low in frequency."""

    velocity_km_s: float = 17.0
    _: KW_ONLY
    band_hz: Band | None = (0.8, 2.5)
    coda_level: float = 0.3


Source: TypeAlias = RegionalSource | PlaneWave


def _within(low_hz: float, high_hz: float, rate_hz: float) -> Band:
    high_hz = min(high_hz, 0.45 * rate_hz)
    return min(low_hz, 0.7 * high_hz), high_hz
