"""Narrow-band snapshots of a wavefield, and how much of them a steering vector captures."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Doubles, Floats

Complex = NDArray[np.complex64]


def frame_samples(rate_hz: float, width_hz: float) -> int:
    return round(rate_hz / width_hz)


@lru_cache(maxsize=16)
def _table(rate_hz: float, width_hz: float, lowest: int, bands: int) -> Floats:
    samples = frame_samples(rate_hz, width_hz)
    hann = np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 2
    turns = np.outer(np.arange(samples) / rate_hz, (lowest + np.arange(bands)) * width_hz)
    return (hann[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64).view(np.float32)


def snapshots(
    data: Floats,
    rate_hz: float,
    bands: tuple[float, int, int],
    firsts: NDArray[np.int64],
    shifts: NDArray[np.int64],
) -> Complex:
    """The complex amplitude of `data` (sensors, samples), shape (bands, frames, sensors).

    `bands` is their width in Hz, the first centre in widths, and their number. A frame lasts one
    over the width, and starts at one of `firsts`. Each sensor's is cut `shifts` samples later, to
    follow a wave across the array, and the phase of that shift is taken out again. A frame with
    a missing sample is NaN.
    """
    width_hz, lowest, count = bands
    table = _table(rate_hz, width_hz, lowest, count)
    windows = np.lib.stride_tricks.sliding_window_view(data, len(table), axis=1)
    frames = windows[np.arange(len(data)), firsts[:, None] + shifts]
    spectra = (frames.reshape(-1, len(table)) @ table).view(np.complex64)
    spectra = spectra.reshape(len(firsts), len(data), count).transpose(2, 0, 1)
    if shifts.any():
        turns = np.outer((lowest + np.arange(count)) * width_hz, shifts / rate_hz)
        spectra = spectra * np.exp(-2j * np.pi * turns)[:, None]
    return np.ascontiguousarray(spectra, np.complex64)


def plane_wave(offsets_km: Doubles, frequencies_hz: Doubles, slowness_s_km: Doubles) -> Complex:
    """Unit steering vectors (..., bands, sensors) for slownesses (..., 2), east and north."""
    leads_s = np.asarray(slowness_s_km) @ offsets_km[:, :2].T
    angles = (2 * np.pi * frequencies_hz[:, None] * leads_s[..., None, :]).astype(np.float32)
    return np.asarray((np.cos(angles) + 1j * np.sin(angles)) / len(offsets_km) ** 0.5, np.complex64)


def beam_powers(spectra: Complex, vectors: Complex) -> Floats:
    """Power along `vectors` (sites, bands, sensors), with shape (sites, bands, frames).

    In each frame the vectors are made unit over its live sensors, so that incoherent noise keeps
    its level when a sensor drops out. NaN where a vector has no live sensor.
    """
    live = np.isfinite(spectra)
    steering = vectors.transpose(1, 2, 0)
    beams = np.where(live, spectra, 0) @ steering.conj()
    norms = live.astype(np.float32) @ (steering.real**2 + steering.imag**2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return ((beams.real**2 + beams.imag**2) / norms).transpose(2, 0, 1)


def captured(spectra: Complex, vectors: Complex) -> Doubles:
    """In each band, the share of the power of `spectra` that lies along `vectors` (bands, sensors).

    Only sensors that both have count.
    """
    shared = np.where(vectors[:, None] != 0, spectra, np.complex64("nan"))
    power = np.nansum(np.abs(shared) ** 2, axis=(1, 2))
    along = np.nansum(beam_powers(shared, vectors[None])[0], axis=1)
    return np.divide(along, power, out=np.zeros(len(power)), where=power > 0)


def stacked_covariance(spectra: Complex, weights: Floats) -> NDArray[np.complex128]:
    """The mean covariance (bands, sensors, sensors) of events (events, bands, frames, sensors).

    Each event's is scaled to a mean diagonal of 1 in each band, so that no large one dominates,
    and counts by `weights` (events, bands). A pair of sensors is averaged over the events that
    have both.
    """
    live = np.asarray(np.isfinite(spectra).all(axis=2))
    filled = np.where(live[:, :, None], spectra, 0).astype(np.complex128)
    level = (np.abs(filled) ** 2).sum(axis=(2, 3)) / np.maximum(live.sum(axis=2), 1)
    filled *= np.sqrt(weights / np.maximum(level, 1e-300))[:, :, None, None]
    rows = filled.transpose(1, 0, 2, 3).reshape(spectra.shape[1], -1, spectra.shape[3])
    present = (live * np.sqrt(weights)[:, :, None]).transpose(1, 0, 2)
    counts = present.transpose(0, 2, 1) @ present
    return rows.transpose(0, 2, 1) @ rows.conj() / np.maximum(counts, 1e-30)


def principal(covariance: NDArray[np.complex128]) -> tuple[Complex, Doubles]:
    """Each band's first eigenvector, and its eigenvalue's share of the trace."""
    values, vectors = np.linalg.eigh(covariance)
    first = np.where(np.einsum("bnn->bn", covariance).real > 0, vectors[:, :, -1], 0)
    return first.astype(np.complex64), values[:, -1] / np.maximum(values.sum(axis=1), 1e-300)
