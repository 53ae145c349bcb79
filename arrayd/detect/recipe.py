"""The beam recipe: bands, sub-arrays, beams and thresholds, from geometry and sampling rate.

A sub-array is the largest central part that a limited number of beams can serve. That is a few
wavelengths, about as far as a wave stays coherent. The long-term average is a plain mean of
amplitude: a mean of power stays blind after a large event, and a recursive one never forgets.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arrayd.config.processing import BandSettings, BeamSettings, DetectionSettings
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry, separations_km
from arrayd.core.records import Band
from arrayd.dsp.beam import WHOLE_DELAYS_FROM
from arrayd.dsp.filters import usable_band
from arrayd.dsp.stalta import CHUNK_STEPS, STA_STEPS

_MAX_BEAMS = 5000


@dataclass(frozen=True, slots=True)
class RecipeParameters:
    """How a recipe is derived. Values with no reason were chosen on simulated scenes."""

    ladder_hz: float = 0.75
    """Octave bands start at this times a power of two. Below it, microseisms swamp signals."""
    bands: int = 4
    """How many octaves are watched."""
    seismic_lowest_hz_km: float = 1.2
    """The lowest frequency times the aperture: the array spans a fair part of a wavelength."""
    infrasound_lowest_hz_km: float = 0.085
    """The same in air, where the array then spans a quarter of a wavelength."""
    ring_edges_s_km: tuple[float, float] = (0.09, 0.17)
    """Where teleseismic P, and then regional P, end."""
    air_slowness_s_km: float = 3.7
    """The slowest wave at an infrasound array: sound in cold air."""
    ground_slowness_s_km: float = 0.4
    """The slowest wave at a seismic array: Rg."""
    soil_slowness_s_km: float = 0.7
    """The slowest wave at an array under 500 m across, which also sees S in ice or soil."""
    beams_in_ring: int = 96
    """A sub-array is shrunk until so many beams cover its ring."""
    phase_error_rad: float = 0.6
    """The RMS phase error halfway between beams, which costs 1.5 dB."""
    threshold_sigmas: float = 5.5
    """How far out in the noise thresholds lie: a recipe makes 10^6 trials an hour."""
    sta_cycles: float = 4.0
    """The short-term average's length times the bandwidth."""
    lta_chunks: int = 12
    """The long-term average's length, in chunks of steps."""
    seismic_shared_noise_km_hz: float = 0.35
    """Sensors closer than this over the frequency share their noise, and a beam uses only one."""
    infrasound_shared_noise_km_hz: float = 0.03
    """The same for infrasound."""


RECIPE = RecipeParameters()


@dataclass(frozen=True, slots=True, eq=False)
class BeamRing:
    """Beams over one sub-array."""

    min_slowness_s_km: float
    max_slowness_s_km: float
    rows: tuple[int, ...]
    slownesses: NDArray[np.float64]
    """East and north in s/km, shape (beams, 2)."""


@dataclass(frozen=True, slots=True, eq=False)
class BandRecipe:
    """One band. It works on steps of `step` samples, at `upsampling` times the data's rate."""

    band_hz: Band
    upsampling: int
    stride: int
    """Of a step's samples, beams use one in this many."""
    step: int
    step_s: float
    lta_chunks: int
    threshold: float
    freedom: float
    """The degrees of freedom of the noise in one short-term average."""
    window_s: float
    rings: tuple[BeamRing, ...]

    @property
    def sta_s(self) -> float:
        return STA_STEPS * self.step_s

    @property
    def chunk_s(self) -> float:
        return CHUNK_STEPS * self.step_s

    @property
    def lta_s(self) -> float:
        return self.lta_chunks * self.chunk_s


@dataclass(frozen=True, slots=True, eq=False)
class Recipe:
    """How one array detects."""

    geometry: ArrayGeometry
    rate_hz: float
    bands: tuple[BandRecipe, ...]
    max_slowness_s_km: float
    coherence: bool
    surface_velocity_km_s: float | None

    def has_microseisms(self, band_hz: Band) -> bool:
        """They are coherent and come in groups, so in their band coherence proves nothing."""
        return self.geometry.kind == "seismic" and band_hz[0] < 1.0

    def as_settings(self) -> DetectionSettings:
        """Settings that give this recipe again, for a user to start from."""
        sensors = self.geometry.sensors
        by_station = len({sensor.station for sensor in sensors}) == len(sensors)
        names = [sensor.station if by_station else sensor.id for sensor in sensors]
        bands = tuple(
            BandSettings(
                band_hz=band.band_hz,
                sta_s=round(band.sta_s, 4),
                lta_s=round(band.lta_s, 3),
                threshold=band.threshold,
                window_s=band.window_s,
                beams=tuple(
                    BeamSettings(
                        min_slowness_s_km=ring.min_slowness_s_km,
                        max_slowness_s_km=ring.max_slowness_s_km,
                        sensors=tuple(names[row] for row in ring.rows),
                    )
                    for ring in band.rings
                ),
            )
            for band in self.bands
        )
        return DetectionSettings(
            bands=bands,
            max_slowness_s_km=self.max_slowness_s_km,
            coherence=self.coherence,
            surface_velocity_km_s=self.surface_velocity_km_s,
        )


def max_slowness_s_km(geometry: ArrayGeometry) -> float:
    """The slowest wave to look for: cold air, or Rg. A tiny array also sees S in ice or soil."""
    if geometry.kind == "infrasound":
        return RECIPE.air_slowness_s_km
    tiny = geometry.aperture_km < 0.5 and len(geometry.sensors) >= 3
    return RECIPE.soil_slowness_s_km if tiny else RECIPE.ground_slowness_s_km


def derive_recipe(geometry: ArrayGeometry, rate_hz: float, settings: DetectionSettings) -> Recipe:
    limit = settings.max_slowness_s_km or max_slowness_s_km(geometry)
    wanted = settings.bands or [BandSettings(band_hz=band) for band in _bands(geometry, rate_hz)]
    return Recipe(
        geometry,
        rate_hz,
        tuple(
            _band_recipe(geometry, rate_hz, band, limit)
            for band in sorted(wanted, key=lambda band: band.band_hz)
        ),
        limit,
        settings.coherence,
        settings.surface_velocity_km_s,
    )


def _bands(geometry: ArrayGeometry, rate_hz: float) -> list[Band]:
    """Octaves, from where the array is a fair part of a wavelength across."""
    aperture = geometry.aperture_km or math.inf
    if geometry.kind == "infrasound":
        lowest = max(RECIPE.infrasound_lowest_hz_km / aperture, RECIPE.ladder_hz / 8)
    else:
        lowest = max(RECIPE.seismic_lowest_hz_km / aperture, RECIPE.ladder_hz)
    highest = math.floor(math.log2(rate_hz / 6 / RECIPE.ladder_hz))
    first = min(math.ceil(math.log2(lowest / RECIPE.ladder_hz)), highest)
    lows = (RECIPE.ladder_hz * 2.0 ** (first + k) for k in range(RECIPE.bands))
    return [band for low in lows if (band := usable_band((low, 2 * low), rate_hz))]


def _band_recipe(
    geometry: ArrayGeometry, rate_hz: float, settings: BandSettings, limit: float
) -> BandRecipe:
    band = usable_band(settings.band_hz, rate_hz)
    if band is None:
        raise _refusal(
            geometry,
            f"{settings.band_hz[0]:g} Hz is too near the Nyquist frequency ({rate_hz / 2:g} Hz)",
            "lower the band or leave it out",
        )
    low, high = band
    centre = math.sqrt(low * high)
    upsampling = 1 if rate_hz >= WHOLE_DELAYS_FROM * centre else math.ceil(7 * centre / rate_hz)
    fine_hz = rate_hz * upsampling
    stride = max(1, math.floor(fine_hz / max(high, 2 * (high - low))))
    seismic = geometry.kind == "seismic"
    sta_s = settings.sta_s or min(RECIPE.sta_cycles / (high - low), 4.0 if seismic else 30.0)
    step = stride * max(1, round(sta_s / STA_STEPS * fine_hz / stride))
    step_s = step / fine_hz
    freedom = 1.5 * (high - low) * STA_STEPS * step_s  # red noise fills about 3/4 of a band
    threshold = settings.threshold or round(noise_ceiling(freedom), 2)
    return BandRecipe(
        band,
        upsampling,
        stride,
        step,
        step_s,
        max(3, round(settings.lta_s / (CHUNK_STEPS * step_s)))
        if settings.lta_s
        else RECIPE.lta_chunks,
        threshold,
        freedom,
        settings.window_s or (min(3.0, 9.0 / low) if seismic else min(60.0, 12.0 / low)),
        _derived_rings(geometry, centre, limit)
        if settings.beams is None
        else tuple(_given_ring(geometry, centre, beams) for beams in settings.beams),
    )


def noise_ceiling(freedom: float, sigmas: float = RECIPE.threshold_sigmas) -> float:
    """The amplitude ratio that lies so far out in noise (chi-square, by Wilson and Hilferty)."""
    spread = 2 / (9 * freedom)
    return float((1 - spread + sigmas * math.sqrt(spread)) ** 1.5)


def _derived_rings(geometry: ArrayGeometry, centre_hz: float, limit: float) -> tuple[BeamRing, ...]:
    """For each class of wave, the largest sub-array that a ring of few beams can serve.

    That keeps the sub-array within a few wavelengths, which is about as far as waves stay coherent.
    """
    if len(geometry.sensors) < 3:
        return ()
    seismic = geometry.kind == "seismic"
    km_hz = RECIPE.seismic_shared_noise_km_hz if seismic else RECIPE.infrasound_shared_noise_km_hz
    order = _outwards(geometry, km_hz / centre_hz)
    rings: list[BeamRing] = []
    inner = 0.0
    for outer in [*(edge for edge in RECIPE.ring_edges_s_km if seismic and edge < limit), limit]:
        fitting = (
            tuple(sorted(order[:size]))
            for size in range(len(order), min(6, len(order)) - 1, -1)
            if _beam_count(geometry, order[:size], centre_hz, inner, outer) <= RECIPE.beams_in_ring
        )
        rows = next(fitting, None)
        if rows is None:  # too sparse for so slow a wave: the incoherent beam has to find it
            break
        if rings and rings[-1].rows == rows:
            inner = rings.pop().min_slowness_s_km
        rings.append(_ring(geometry, rows, centre_hz, inner, outer))
        inner = outer
    return tuple(rings)


def _outwards(geometry: ArrayGeometry, shared_noise_km: float) -> list[int]:
    """Rows from the densest part outwards, less those so close that they share their noise."""
    apart = separations_km(geometry.offsets_km)
    hub = np.sort(apart, axis=1)[:, : max(4, len(apart) // 2)].sum(axis=1).argmin()
    order: list[int] = np.argsort(apart[hub], kind="stable").tolist()
    thinned: list[int] = []
    for row in order:
        if not thinned or apart[row, thinned].min() >= shared_noise_km:
            thinned.append(row)
    return thinned if len(thinned) >= 9 else order


def _given_ring(geometry: ArrayGeometry, centre_hz: float, beams: BeamSettings) -> BeamRing:
    rows = [i for i, sensor in enumerate(geometry.sensors) if sensor.matches(beams.sensors or "*")]
    inner, outer = beams.min_slowness_s_km, beams.max_slowness_s_km
    if len(rows) < 2:
        names = ", ".join(beams.sensors or "*")
        raise _refusal(geometry, f"{names} names {len(rows)} sensors", "a beam needs two or more")
    if (count := _beam_count(geometry, rows, centre_hz, inner, outer)) > _MAX_BEAMS:
        raise _refusal(
            geometry,
            f"a ring out to {outer:g} s/km would take {count:.0f} beams",
            "choose a smaller sub-array or slowness",
        )
    return _ring(geometry, tuple(rows), centre_hz, inner, outer)


def _spacing_s_km(geometry: ArrayGeometry, rows: list[int], centre_hz: float) -> float:
    spread_km = math.sqrt(geometry.offsets_km[rows, :2].var(axis=0).mean())
    return math.sqrt(3) * RECIPE.phase_error_rad / (2 * math.pi * centre_hz * max(spread_km, 1e-6))


def _beam_count(
    geometry: ArrayGeometry, rows: list[int], centre_hz: float, inner: float, outer: float
) -> float:
    cell = math.sqrt(3) / 2 * _spacing_s_km(geometry, rows, centre_hz) ** 2
    return math.pi * (outer**2 - inner**2) / cell


def _ring(
    geometry: ArrayGeometry, rows: tuple[int, ...], centre_hz: float, inner: float, outer: float
) -> BeamRing:
    """Beams on evenly spaced circles, about as dense as a hexagonal grid."""
    spacing = _spacing_s_km(geometry, list(rows), centre_hz)
    circles = max(1, math.ceil((outer - inner) / spacing))
    points = []
    for k in range(circles):
        radius = inner + (k + 0.5) * (outer - inner) / circles
        count = max(3, math.ceil(2 * math.pi * radius / spacing))
        angles = 2 * np.pi * (np.arange(count) + k / 2) / count
        points.append(radius * np.column_stack([np.sin(angles), np.cos(angles)]))
    return BeamRing(inner, outer, rows, np.concatenate(points))


def _refusal(geometry: ArrayGeometry, cause: str, remedy: str) -> InputError:
    return InputError(Problem(cause, remedy, field=f"arrays.{geometry.name}.detection.bands"))
