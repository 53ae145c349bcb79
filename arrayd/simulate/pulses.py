"""Simulated Brune pulses, alone or on a mine's own network. No sensor recorded them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arrayd.config.earth import Origin, Point
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Sensor
from arrayd.core.numbers import Doubles
from arrayd.core.time import NS, Time, sample_index, sample_time
from arrayd.locate.traveltimes import Wave
from arrayd.mine.source import MADARIAGA_K, RADIATION, Rock
from arrayd.simulate.files import NETWORK
from arrayd.simulate.waves import low_pass

_QUARTZITE = Rock()
_OVERSAMPLING = 16


@dataclass(frozen=True, slots=True)
class Tremor:
    position_m: Point
    origin_s: float
    """After the recording's start."""
    mw: float
    corner_hz: float
    """Of S. That of P is higher, by Madariaga's constants."""
    fault: tuple[Point, Point] | None = None
    """A double couple's normal and slip, as unit vectors. Without, all channels move alike."""


def brune_pulse(
    mw: float,
    corner_hz: float,
    distance_m: float,
    wave: Wave,
    rate_hz: float,
    onset_s: float,
    samples: int,
    acceleration: bool = False,
    rock: Rock = _QUARTZITE,
) -> Doubles:
    """In m/s or m/s², behind a causal anti-alias filter that is flat to 0.35 of the rate."""
    speed_m_s, m0_nm = rock.velocity_m_s(wave), 10.0 ** (1.5 * mw + 9.1)
    plateau = (
        m0_nm * RADIATION[wave] / (4 * math.pi * rock.density_kg_m3 * speed_m_s**3 * distance_m)
    )
    first = max(0, math.floor(onset_s * rate_hz) - 4)
    size = 1 << max(8, round(40 * rate_hz / corner_hz).bit_length())
    s = 2j * np.pi * np.fft.rfftfreq(size * _OVERSAMPLING, 1.0 / (rate_hz * _OVERSAMPLING))
    spectrum = plateau * s ** (2 if acceleration else 1) / (1 + s / (2 * np.pi * corner_hz)) ** 2
    spectrum *= low_pass(s / (2 * np.pi * 0.42 * rate_hz), 8)
    if rock.q:
        spectrum *= np.exp(-s.imag / 2 * distance_m / (speed_m_s * rock.q))
    spectrum *= np.exp(-s * (onset_s - first / rate_hz))
    pulse = np.fft.irfft(spectrum)[::_OVERSAMPLING] * rate_hz * _OVERSAMPLING
    trace = np.zeros(max(samples, first + size))
    trace[first : first + size - 8] = pulse[:-8]
    return trace[:samples]


def mine_network(
    name: str, origin: Origin, positions_m: Sequence[Point], triaxial: bool = False
) -> ArrayGeometry:
    """Accelerometers T1, T2... at these points of a model."""
    sensors = tuple(
        Sensor(f"{NETWORK}.T{n}..GNZ", origin.place_of(x, y), origin.elevation_m - z)
        for n, (x, y, z) in enumerate(positions_m, 1)
    )
    horizontals = tuple(
        replace(sensor, id=sensor.id[:-1] + code, azimuth_deg=azimuth_deg)
        for sensor in sensors
        for code, azimuth_deg in (("E", 90.0), ("N", 0.0))
    )
    return ArrayGeometry(name, sensors, horizontals if triaxial else (), units="nm/s2")


def random_fault(rng: np.random.Generator) -> tuple[Point, Point]:
    normal, slip, _ = np.linalg.qr(rng.normal(size=(3, 3)))[0].T.tolist()
    return tuple(normal), tuple(slip)


def _radiated(tremor: Tremor, wave: Wave, position_m: Point, sensor: Sensor) -> float:
    """The motion along a channel, over that which the mean radiation pattern gives."""
    if tremor.fault is None:
        return 1.0
    ray, (normal, slip) = np.subtract(position_m, tremor.position_m), np.array(tremor.fault)
    ray = ray / np.linalg.norm(ray)
    whole = normal * (slip @ ray) + slip * (normal @ ray)
    motion = ray * (whole @ ray) if wave == "P" else whole - ray * (whole @ ray)
    if sensor.azimuth_deg is None:
        return float(-motion[2] / RADIATION[wave])
    angle = math.radians(sensor.azimuth_deg)
    return float(motion[:2] @ (math.sin(angle), math.cos(angle)) / RADIATION[wave])


def mine_recording(
    geometry: ArrayGeometry,
    origin: Origin,
    tremors: Sequence[Tremor],
    start: Time,
    length_s: float,
    rate_hz: float = 10_000.0,
    noise_nm_s2: float = 2e4,
    seed: int = 0,
) -> Block:
    """P and S of each tremor, along straight rays in the paper's quartzite, in white noise."""
    first, samples = sample_index(start, rate_hz), round(length_s * rate_hz)
    late_s = (sample_time(first, rate_hz) - start) / NS
    noise = np.random.default_rng(seed).standard_normal(
        (len(geometry.channels), samples), np.float32
    )
    data = noise * np.float32(noise_nm_s2)
    waves: tuple[Wave, ...] = ("P", "S")
    for row, sensor in zip(data, geometry.channels, strict=True):
        position_m = origin.point_of(sensor.place, sensor.elevation_m)
        for tremor in tremors:
            distance_m = math.dist(position_m, tremor.position_m)
            at = min(samples, math.floor(tremor.origin_s * rate_hz))
            span = row[at : at + round(2.0 * rate_hz)]
            for wave in waves:
                corner_hz = tremor.corner_hz * MADARIAGA_K[wave] / MADARIAGA_K["S"]
                arrival_s = tremor.origin_s + distance_m / _QUARTZITE.velocity_m_s(wave) - late_s
                onset_s = arrival_s - at / rate_hz
                span += (
                    1e9
                    * _radiated(tremor, wave, position_m, sensor)
                    * brune_pulse(
                        tremor.mw, corner_hz, distance_m, wave, rate_hz, onset_s, len(span), True
                    )
                )
    return Block(geometry, rate_hz, first, data)
