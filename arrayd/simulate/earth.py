"""What the Earth does to waves, and the engine is not told: the simulator's realistic mode.

All that belongs to the path is a fixed, smooth function of the source's position for each array,
so a calibration can learn it. `python -m benchmarks realism` holds it against real recordings.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, ns
from arrayd.simulate.sources import RegionalSource, Source
from arrayd.simulate.waves import Reals, Receiver, Spectra, Wave, generator, phase_factors

_TERMS = 24
"""Cosines in a random field, which is then nearly Gaussian."""
_ECHOES = 12
_VP_VS = 1.73
_RUGGED_SLOPE = 0.08
"""Relief over aperture. ARCES has 0.02, and POM 0.17."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Distortion:
    """What becomes of the P waves, or of the S waves. Errors are standard deviations."""

    bias_s_km: float
    """Of each component of the slowness, from one source region to another."""
    wander_s_km: float
    """The same from event to event at one place, with heavy tails."""
    echoes: float
    """Under the sensors: their amplitude beside the direct wave's, at high frequencies."""
    coda_level: float
    """Of the scattered waves, beside the direct wave."""
    coda_s: float
    """Their decay time at 300 km."""
    diffuse_share: float
    spread: float
    """These two are a `Wave`'s."""
    rise_s: float = 0.0
    """How long the wave takes to grow at 300 km."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Earth:
    """The defaults are a shield, fitted to ARCES and the Nordic records of `norsar_2022`."""

    seed: int = 0
    """Another seed is another Earth of the same kind. A scene's own seed does not change it."""
    p: Distortion = Distortion(
        bias_s_km=0.013,
        wander_s_km=0.002,
        echoes=0.6,
        coda_level=0.9,
        coda_s=22.0,
        diffuse_share=0.5,
        spread=0.25,
    )
    s: Distortion = Distortion(
        bias_s_km=0.013,
        wander_s_km=0.003,
        echoes=0.4,
        coda_level=1.0,
        coda_s=10.0,
        diffuse_share=0.2,
        spread=0.07,
        rise_s=0.3,
    )
    travel_time_share: float = 0.012
    """The standard deviation from path to path. P and S share half of the variance."""
    surface_velocity_km_s: float = 5.0
    """Of P, on its way up through the relief."""
    static_s: float = 0.006
    """The standard deviation of each sensor's own delay of P."""
    echo_corner_hz: float = 4.0
    """Longer waves feel the ground under a sensor less."""
    echo_s: float = 0.6
    """How long the echoes last."""
    coherent_km: float = 0.5
    """Sensors nearer than this have much the same echoes."""
    s_strength: float = 1.0
    """A factor on the usual size of S beside P."""
    lg_strength: float = 0.6
    """A further factor on Lg at distances with an Sn. Lg does not cross a thin crust."""
    strength_scatter: float = 0.35
    """Of the logarithm of that size, from path to path and event to event."""

    def of(self, motion: str) -> Distortion:
        return self.s if motion == "S" else self.p

    def crossed(self, source: Source, waves: list[Wave], geometry: ArrayGeometry) -> list[Wave]:
        """A source's ideal waves as they come out, in order of time. Air waves stay as they are.

        A source's own `bias` and `delays_s` are added to the Earth's. Its `strengths` stand.
        """
        if isinstance(source, RegionalSource):
            if "Lg" not in source.strengths and any(wave.phase == "Sn" for wave in waves):
                waves = [
                    replace(w, strength=w.strength * self.lg_strength) if w.phase == "Lg" else w
                    for w in waves
                ]
            bent = (self._regional(source, wave, geometry) for wave in waves)
            return sorted(bent, key=lambda wave: wave.time)
        if geometry.kind != "seismic" or source.velocity_km_s < 1.0:
            return waves
        # A bare plane wave has no place, so its slowness stands for one.
        at = (10.0 * waves[0].slowness.east, 10.0 * waves[0].slowness.north)
        return [self._at_array(wave, geometry.name, at) for wave in waves]

    def bias(self, geometry: ArrayGeometry, place: Place, motion: str = "P") -> Slowness:
        """What is added to the model's slowness of every P or S wave from a place."""
        return self._bias(geometry.name, _position(geometry, place), motion)

    def _regional(self, source: RegionalSource, wave: Wave, geometry: ArrayGeometry) -> Wave:
        name, at, is_s = geometry.name, _position(geometry, source.place), wave.motion == "S"
        travel_s = (wave.time - source.origin_time) / NS
        late = self.travel_time_share * self._field(at, name, "time", own=wave.motion)
        own = generator(self.seed, name, source.place, source.origin_time, wave.motion)
        stretch = min(max(geometry.reference.path_to(source.place)[0] / 300.0, 0.01), 2.0) ** 0.5
        strength = wave.strength
        if is_s and wave.phase not in source.strengths:
            size = (self._field(at, name, "size") + own.normal()) / math.sqrt(2.0)
            strength *= self.s_strength * math.exp(self.strength_scatter * size)
        kind, bent = self.of(wave.motion), self._at_array(wave, name, at)
        wander = kind.wander_s_km * own.standard_t(4, 2) / math.sqrt(2.0)
        return replace(
            bent,
            time=wave.time + ns(travel_s * late),
            slowness=bent.slowness + Slowness(*wander.tolist()),
            strength=strength,
            rise_s=kind.rise_s * stretch * own.lognormal(0.0, 0.3),
            coda_s=kind.coda_s * stretch,
            coda_level=kind.coda_level,
        )

    def _at_array(self, wave: Wave, name: str, at: tuple[float, float]) -> Wave:
        return replace(
            wave,
            slowness=wave.slowness + self._bias(name, at, wave.motion),
            diffuse_share=self.of(wave.motion).diffuse_share,
            spread=self.of(wave.motion).spread,
            ground=_Ground(self, wave.motion, abs(wave.slowness), at),
        )

    def _bias(self, name: str, at: tuple[float, float], motion: str) -> Slowness:
        size = self.of(motion).bias_s_km
        return Slowness(*(size * self._field(at, name, axis, own=motion) for axis in "EN"))

    def _field(self, at: tuple[float, float], *label: str, own: str = "") -> float:
        """A smooth field of unit variance. Those that differ only in `own` share half of it."""
        if own:
            return (self._field(at, *label) + self._field(at, *label, own)) / math.sqrt(2.0)
        random = generator(self.seed, *label)
        angles = random.normal(size=(_TERMS, 2)) @ at + random.uniform(0.0, math.tau, _TERMS)
        return float(np.cos(angles).sum() * math.sqrt(2.0 / _TERMS))


SHIELD = Earth()
RUGGED = Earth(
    p=Distortion(
        bias_s_km=0.04,
        wander_s_km=0.008,
        echoes=0.5,
        coda_level=1.5,
        coda_s=32.0,
        diffuse_share=0.4,
        spread=0.5,
    ),
    s=Distortion(
        bias_s_km=0.08,
        wander_s_km=0.02,
        echoes=1.5,
        coda_level=2.5,
        coda_s=20.0,
        diffuse_share=0.6,
        spread=0.9,
        rise_s=0.8,
    ),
    travel_time_share=0.03,
    surface_velocity_km_s=4.0,
    static_s=0.01,
    coherent_km=0.25,
    s_strength=0.45,
    lg_strength=0.3,
)
"""Young mountains over a subduction zone, as under POM."""


def earth_under(geometry: ArrayGeometry) -> Earth:
    relief_km = float(np.ptp(geometry.offsets_km[:, 2]))
    return RUGGED if relief_km > _RUGGED_SLOPE * geometry.aperture_km else SHIELD


def _position(geometry: ArrayGeometry, place: Place) -> tuple[float, float]:
    """A source on the map of the fields, where 1 is their correlation length.

    At 300 km that is about 30 degrees of direction or 500 km of distance, and less nearer by.
    """
    distance_km, backazimuth_deg = geometry.reference.path_to(place)
    radius, angle = math.log1p(distance_km / 50.0), math.radians(backazimuth_deg)
    return radius * math.sin(angle), radius * math.cos(angle)


@dataclass(frozen=True, slots=True)
class _Ground:
    """Relief, statics and echoes, which change smoothly across the array and with the source."""

    earth: Earth
    motion: str
    slowness_s_km: float
    at: tuple[float, float]

    def response(self, receiver: Receiver, frequencies_hz: Reals) -> Spectra:
        earth, slower = self.earth, _VP_VS if self.motion == "S" else 1.0
        upward = max((slower / earth.surface_velocity_km_s) ** 2 - self.slowness_s_km**2, 0.0)
        statics = [generator(earth.seed, s.station).normal() for s in receiver.geometry.channels]
        delays_s = math.sqrt(upward) * receiver.offsets_km[:, 2]
        delays_s += slower * earth.static_s * np.array(statics)

        random = generator(earth.seed, receiver.geometry.name, self.motion, "echoes")
        shape = (_ECHOES, _TERMS)
        angles = random.normal(size=(*shape, 2)) @ receiver.offsets_km[:, :2].T / earth.coherent_km
        angles += (random.normal(size=(*shape, 2)) @ self.at)[..., None] * 2.0
        angles += random.uniform(0.0, math.tau, (*shape, 1))
        sizes = (
            np.cos(angles).sum(axis=1)
            * earth.of(self.motion).echoes
            * math.sqrt(2.0 / _TERMS / _ECHOES)
        )
        lags_s = earth.echo_s * (np.arange(_ECHOES) + random.uniform(0.2, 1.0, _ECHOES)) / _ECHOES
        s = 1j * frequencies_hz / earth.echo_corner_hz
        echoes = sizes.T @ phase_factors(lags_s, frequencies_hz) * s / (1.0 + s)
        return (1.0 + echoes) * phase_factors(delays_s, frequencies_hz)
