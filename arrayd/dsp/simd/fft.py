"""The real FFT, and the inverse one of a product of spectra, for eight channels at once.

Correlation spends nearly all its time here. With a channel in each lane no value ever crosses
lanes, which makes this several times as fast as NumPy's FFT of one channel after another.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.numbers import Floats
from arrayd.dsp.kernels import kernel
from arrayd.dsp.simd.lanes import WIDTH, aligned_zeros, load, padded, splat, spread, store, times

_PAIR = 2 * WIDTH
"""A complex value in every lane: the real parts, then the imaginary."""
_BLOCK = 256
"""So many of them fit the first cache with room to spare."""


def in_lanes(rows: Floats) -> Floats:
    """(channels, values) as (groups, values, WIDTH), with zeros in the spare lanes."""
    full = np.zeros((padded(len(rows)), rows.shape[1]), np.float32)
    full[: len(rows)] = rows
    out = aligned_zeros(len(full) // WIDTH, rows.shape[1], WIDTH)
    out[:] = full.reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1)
    return out


@lru_cache(maxsize=16)
def tables(samples: int) -> tuple[Floats, NDArray[np.int64]]:
    """The roots of unity, and the bit-reversed order of half as many. `samples` is 2 to a power."""
    order = np.zeros(1, np.int64)
    while len(order) < samples // 2:
        order = np.concatenate([2 * order, 2 * order + 1])
    roots = np.exp(2j * np.pi * np.arange(samples) / samples)
    return roots.astype(np.complex64).view(np.float32), order


@kernel
def forward(samples: Floats, roots: Floats, order: NDArray[np.int64], out: Floats) -> None:
    """`out = rfft(samples)`, of shape (samples + 2, WIDTH): real and imaginary parts in turn."""
    half = len(order)
    for k in range(half):  # a transform is the inverse one of the conjugate, conjugated
        store(out, k * _PAIR, load(samples, order[k] * _PAIR))
        store(out, k * _PAIR + WIDTH, splat(0.0) - load(samples, order[k] * _PAIR + WIDTH))
    _butterflies(out, half, roots)
    for k in range(half // 2 + 1):
        low, high = k * _PAIR, (half - k) % half * _PAIR
        p_re, p_im = load(out, low) * splat(0.5), load(out, low + WIDTH) * splat(0.5)
        q_re, q_im = load(out, high) * splat(0.5), load(out, high + WIDTH) * splat(0.5)
        even_re, even_im = p_re + q_re, p_im - q_im
        odd_re, odd_im = times(
            p_re - q_re, p_im + q_im, spread(roots, 2 * k), spread(roots, 2 * k + 1)
        )
        store(out, low, even_re - odd_im)
        store(out, low + WIDTH, splat(0.0) - even_im - odd_re)
        store(out, (half - k) * _PAIR, even_re + odd_im)
        store(out, (half - k) * _PAIR + WIDTH, even_im - odd_re)


@kernel
def inverse_of_product(
    a: Floats, b: Floats, roots: Floats, order: NDArray[np.int64], out: Floats
) -> None:
    """`out = samples * irfft(a * b)`, of shape (samples, WIDTH).

    `a` and `b` hold `samples / 2 + 1` complex values in each lane. Even and odd samples come out
    as the real and imaginary parts of a complex transform of half the length.
    """
    half = len(order)
    for k in range(half // 2 + 1):
        low, high = k * _PAIR, (half - k) * _PAIR
        p_re, p_im = times(load(a, low), load(a, low + WIDTH), load(b, low), load(b, low + WIDTH))
        q_re, q_im = times(
            load(a, high), load(a, high + WIDTH), load(b, high), load(b, high + WIDTH)
        )
        even_re, even_im = p_re + q_re, p_im - q_im
        odd_re, odd_im = times(
            p_re - q_re, p_im + q_im, spread(roots, 2 * k), spread(roots, 2 * k + 1)
        )
        store(out, order[k] * _PAIR, even_re - odd_im)
        store(out, order[k] * _PAIR + WIDTH, even_im + odd_re)
        if k:
            store(out, order[half - k] * _PAIR, even_re + odd_im)
            store(out, order[half - k] * _PAIR + WIDTH, odd_re - even_im)
    _butterflies(out, half, roots)


@kernel
def _butterflies(x: Floats, size: int, roots: Floats) -> None:
    """An inverse complex FFT in place, from bit-reversed order."""
    is_odd = not size & 0x5555555555555555  # the number of stages
    block = min(size, _BLOCK >> is_odd)
    for first in range(0, size * _PAIR, block * _PAIR):
        stop = first + block * _PAIR
        for at in range(first, stop if is_odd else first, 2 * _PAIR):
            for part in (at, at + WIDTH):
                one, other = load(x, part), load(x, part + _PAIR)
                store(x, part, one + other)
                store(x, part + _PAIR, one - other)
        _stages(x, first, stop, 1 + is_odd, size, roots)
    _stages(x, 0, size * _PAIR, block, size, roots)


@kernel
def _stages(x: Floats, first: int, stop: int, span: int, size: int, roots: Floats) -> None:
    """Join the transforms of length `span` in `x.flat[first:stop]` into one, four at a time."""
    while span * _PAIR < stop - first:
        step, stride = span * _PAIR, size // span
        for base in range(first, stop, 4 * step):
            for j in range(span):
                at, r = base + j * _PAIR, j * stride
                a_re, a_im = load(x, at), load(x, at + WIDTH)
                re, im = load(x, at + step), load(x, at + step + WIDTH)
                b_re, b_im = times(re, im, spread(roots, 2 * r), spread(roots, 2 * r + 1))
                re, im = load(x, at + 2 * step), load(x, at + 2 * step + WIDTH)
                c_re, c_im = times(re, im, spread(roots, r), spread(roots, r + 1))
                re, im = load(x, at + 3 * step), load(x, at + 3 * step + WIDTH)
                d_re, d_im = times(re, im, spread(roots, 3 * r), spread(roots, 3 * r + 1))
                a_re, a_im, b_re, b_im = a_re + b_re, a_im + b_im, a_re - b_re, a_im - b_im
                c_re, c_im, d_re, d_im = c_re + d_re, c_im + d_im, c_re - d_re, c_im - d_im
                store(x, at, a_re + c_re)
                store(x, at + WIDTH, a_im + c_im)
                store(x, at + step, b_re - d_im)
                store(x, at + step + WIDTH, b_im + d_re)
                store(x, at + 2 * step, a_re - c_re)
                store(x, at + 2 * step + WIDTH, a_im - c_im)
                store(x, at + 3 * step, b_re + d_im)
                store(x, at + 3 * step + WIDTH, b_im - d_re)
        span *= 4
