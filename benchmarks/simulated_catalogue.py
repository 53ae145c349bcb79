"""A simulated catalogue of blasts, what they trigger, and a background. None of it happened."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arrayd.config.mine import ZoneParameters
from arrayd.core.numbers import Doubles
from arrayd.core.time import NS, iso, parse_time
from arrayd.formats.tables import write_csv
from arrayd.mine.catalogue import Catalogue
from arrayd.mine.triggered import DAY_S, DELTA_M
from arrayd.mine.zone import KHIBINY

_MINES_KM = np.array([[0.0, 0.0, 0.5], [4.5, -4.3, 0.6]])  # as Kirovsk and Rasvumchorr lie
_SPREAD_KM = np.array([0.8, 0.8, 0.15])
_LARGEST = 3.3


@dataclass(frozen=True, slots=True)
class Seismicity:
    """By default, the size and the laws of Motorin's Khibiny catalogue."""

    events: int = 71_664
    """From magnitude 0 up, and without the blasts."""
    blasts: int = 1_700
    """From magnitude 2 up. The paper's standard errors imply about so many."""
    years: float = 25.0
    zone: ZoneParameters = KHIBINY
    b: float = 1.25
    omori_p: float = 1.25
    omori_c_s: float = 120.0
    """With `omori_p`, it puts 56% of two hours' events in ten minutes; Kremenetskaya saw 61%."""
    lasts_days: float = 5.0
    triggers: bool = True


def simulate_catalogue(truth: Seismicity, seed: int = 0) -> Catalogue:
    """Blasts and background share two mines, so that place alone tells nothing."""
    rng = np.random.default_rng(seed)
    span_s = truth.years * 365.25 * DAY_S
    blast_s, blast_km = rng.uniform(0, span_s, truth.blasts), _in_mines(rng, truth.blasts)
    blast_m = _magnitudes(rng, truth.blasts, 2.0, 1.45)
    mean = rng.exponential(truth.zone.productivity, truth.blasts) * truth.triggers
    counts = rng.poisson(mean * 10.0 ** (truth.b * (blast_m - DELTA_M)))
    parents = np.repeat(np.arange(truth.blasts), counts)[: truth.events]
    others = truth.events - len(parents)
    seconds = [blast_s, blast_s[parents] + _lags_s(rng, len(parents), truth)]
    places = [blast_km, blast_km[parents] + _offsets_km(rng, len(parents), truth.zone)]
    time_s = np.concatenate([*seconds, rng.uniform(0, span_s, others)])
    xyz_km = np.vstack([*places, _in_mines(rng, others)])
    catalogue = Catalogue(
        time=parse_time("1996-01-01T00:00:00Z") + (time_s * 1e3).astype(np.int64) * (NS // 1000),
        ground_km=xyz_km * [1.0, 1.0, 0.0],
        depth_km=xyz_km[:, 2],
        magnitude=np.append(blast_m, _magnitudes(rng, truth.events, 0.0, truth.b)),
        energy_j=np.full(len(time_s), np.nan),
        is_blast=np.arange(len(time_s)) < truth.blasts,
        site=np.full(len(time_s), None, object),
        is_geographic=False,
    )
    return catalogue[np.argsort(time_s, kind="stable")]


def write_catalogue(catalogue: Catalogue, path: Path) -> None:
    names = ("origin_time", "x_m", "y_m", "z_m", "magnitude", "event_type")
    metres = (1000.0 * np.column_stack([catalogue.ground_km[:, :2], catalogue.depth_km])).round(1)
    columns = (
        map(iso, catalogue.time.tolist()),
        *metres.T.tolist(),
        catalogue.magnitude.round(3).tolist(),
        np.where(catalogue.is_blast, "mining explosion", "rock burst").tolist(),
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("# Simulated by arrayd. None of these events happened.\n")
        write_csv(
            file, (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)), names
        )


def _in_mines(rng: np.random.Generator, count: int) -> Doubles:
    return _MINES_KM[rng.integers(0, 2, count)] + _SPREAD_KM * rng.standard_normal((count, 3))


def _magnitudes(rng: np.random.Generator, count: int, least: float, b: float) -> Doubles:
    return least - np.log10(rng.uniform(10.0 ** (-b * (_LARGEST - least)), 1.0, count)) / b


def _lags_s(rng: np.random.Generator, count: int, truth: Seismicity) -> Doubles:
    power = 1.0 - truth.omori_p or 1e-6
    last = (1.0 + truth.lasts_days * DAY_S / truth.omori_c_s) ** power
    return truth.omori_c_s * ((1.0 + rng.random(count) * (last - 1.0)) ** (1.0 / power) - 1.0)


def _offsets_km(rng: np.random.Generator, count: int, zone: ZoneParameters) -> Doubles:
    """Motorin's equation 1, across and in depth."""
    away = zone.radial_start_km + rng.exponential(1.0 / zone.radial_decay_per_km, count)
    across = away * np.exp(2j * np.pi * rng.random(count))
    down = np.zeros(count)
    if zone.vertical_decay_per_km and zone.vertical_start_km is not None:
        down = zone.vertical_start_km + rng.exponential(1.0 / zone.vertical_decay_per_km, count)
    return np.column_stack([across.real, across.imag, down * rng.choice([-1.0, 1.0], count)])
