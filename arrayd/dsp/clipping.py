"""Which records of a wave train have reached the limit of their sensor or digitiser."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class ClipParameters:
    over_noise: float = 4.0
    """A record is examined if it swings this many times as far as the noise before it."""
    equal_samples: int = 3
    """So many samples at exactly an extreme are a rail, if the digitiser has steps to spare."""
    min_steps: float = 300.0
    far_over_noise: float = 10.0
    """From here on a record is also searched for a rail that interpolation has rippled."""
    shifts: int = 32
    """Fractions of a sample that are tried, since one of them undoes the interpolation."""
    span: int = 512
    """The samples round the peak that are searched."""
    flat_tops: tuple[tuple[float, int, float], ...] = (
        (0.005, 5, 0.3),
        (0.02, 8, 0.6),
        (0.06, 14, 1.2),
    )
    """A rail has, within a share of the top, so many samples, and so many times those in the rest
    of the top two fifths. A smooth crest has less than half that ratio."""
    max_kurtosis: float = 1.8
    """Of irregular swings that a filter has rounded off. A square wave has 1, and noise 3."""
    near_the_rails: tuple[float, float] = (0.85, 1.25)
    """A record of this size, over the clipped ones', may clip unseen. Where most are so, only a
    larger one gives the size: a smaller one is merely the weakest."""


_CLIP = ClipParameters()


def clipped_rows(data: NDArray[np.float32], noise: slice, signal: slice) -> tuple[Mask, Mask]:
    """Of `data`, (channels, samples): which rows clip in `signal`, and which give its size."""
    before, waves = _extremes(data[:, noise]), _extremes(data[:, signal])
    known = np.isfinite(before[:, 0] + waves[:, 0])
    extremes, clipped = np.where(known[:, None], waves, 0.0), np.zeros(len(data), bool)
    swings, quiets = extremes[:, 1] - extremes[:, 0], before[:, 1] - before[:, 0]
    at_extremes = np.max([(data[:, signal] == waves[:, k, None]).sum(axis=1) for k in (0, 1)], 0)
    may_rest = (swings > _CLIP.over_noise * quiets) & (at_extremes >= _CLIP.equal_samples)
    is_strong = swings > _CLIP.far_over_noise * quiets
    for row in np.flatnonzero(may_rest | is_strong):
        quiet, wave = (part[np.isfinite(part)] for part in (data[row, noise], data[row, signal]))
        clipped[row] = may_rest[row] and _has_steps_to_spare(wave)
        if is_strong[row] and not clipped[row]:
            wave -= quiet.mean()
            clipped[row] = _is_square(wave) or _has_flat_tops(wave)
    if not clipped.any():
        return clipped, ~clipped
    # One sample at the very level of another sensor's rail is enough.
    clipped |= np.isin(extremes, extremes[clipped]).any(axis=1)
    ratios = swings / np.median(swings[clipped])
    larger = ratios > _CLIP.near_the_rails[1]
    at_the_rails = clipped | ((ratios > _CLIP.near_the_rails[0]) & ~larger)
    if 2 * at_the_rails.sum() > np.count_nonzero(swings):
        return clipped, larger & ~clipped
    return clipped, ~clipped


def _extremes(data: NDArray[np.float32]) -> NDArray[np.float32]:
    """Each row's least and greatest sample, or NaN if it has none."""
    return np.stack([end.reduce(data, axis=1, initial=np.nan) for end in (np.fmin, np.fmax)], 1)


def _has_steps_to_spare(wave: NDArray[np.float32]) -> bool:
    return bool(np.ptp(wave) > _CLIP.min_steps * np.diff(np.unique(wave)).min())


def _is_square(wave: NDArray[np.float32]) -> bool:
    """Whether the strongest stretch has swings of uneven lengths, and all of one size."""
    length = min(len(wave), _CLIP.span // 4)
    energy = np.cumsum(np.square(wave, dtype=float))
    first = int((energy[length - 1 :] - energy[: len(wave) - length + 1]).argmax())
    part = wave[first : first + length].astype(float)
    swings = np.diff(np.flatnonzero(np.diff(part > 0)))
    if len(swings) < 16 or swings.std() < 0.35 * swings.mean():  # a pure tone is squarish too
        return False
    return bool((part**4).mean() < _CLIP.max_kurtosis * (part**2).mean() ** 2)


def _has_flat_tops(wave: NDArray[np.float32]) -> bool:
    first = max(0, min(int(np.abs(wave).argmax()) - _CLIP.span // 2, len(wave) - _CLIP.span))
    part = wave[first : first + _CLIP.span]
    taper, delays = _shifters(len(part))
    shifted = np.fft.irfft(np.fft.rfft(part * taper) * delays, len(part))
    ordered = np.sort(shifted)
    for side in (ordered, -ordered[:, ::-1]):
        top = side[:, -2:-1]
        high = (side > 0.6 * top).sum(axis=1)
        for share, count, ratio in _CLIP.flat_tops:
            flat = (np.abs(side[:, -128:] - top) < share * top).sum(axis=1)
            if ((flat >= count) & (flat > ratio * (high - flat))).any():
                return True
    return False


@cache
def _shifters(length: int) -> tuple[NDArray[np.float32], NDArray[np.complex64]]:
    """A taper of the ends, and the spectra of the fractional delays."""
    from_the_end = np.minimum(np.arange(length), np.arange(length)[::-1])
    taper = np.sin(np.pi / 2 * np.minimum(16 * from_the_end / length, 1)) ** 2
    turns = np.outer(np.arange(_CLIP.shifts) / _CLIP.shifts - 0.5, np.fft.rfftfreq(length))
    return taper.astype(np.float32), np.exp(2j * np.pi * turns).astype(np.complex64)
