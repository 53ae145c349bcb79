"""Put records on the epoch's sample grid.

A sample depends only on the records within `REACH` samples of it. Nothing is carried from call to
call, so the result is the same however the data are cut, ordered or begun.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from arrayd.core.time import period_ns
from arrayd.dsp.kernels import kernel
from arrayd.ingest.records import Records, Table

STEPS = 100
"""A record's offset from the grid is rounded to this many steps a sample."""
REACH = 32
"""How many samples the interpolator reads on each side: 0.8 s at 40 Hz."""
KEPT, DUPLICATE, CONFLICT = range(3)

_REACHES = (REACH, 16, 8, 4, 2)  # shorter ones serve near a gap, so that it does not widen
_TICK_NS = 100_000
_PLACED = np.dtype(
    [(name, "i8") for name in ("row", "position", "end", "count", "quality", "at")]
    + [("ratio", "f8")]
)
# A record's share of a channel: it gives the grid samples from `first` up to `stop`, its own
# sample 0 lies at `base` in the joined samples, and its unbroken run begins at `run`.
_PIECE = np.dtype([(name, "i8") for name in ("record", "first", "stop", "base", "run")])


def positions(starts: NDArray[np.int64], rate_hz: float) -> NDArray[np.int64]:
    """Times as steps of the grid.

    miniSEED 3 stamps to 1 ns, and miniSEED 2 to 1 µs or 100 µs. Rounding as the coarsest of them
    would gives the same position whichever carried the data.
    """
    numerator, denominator = period_ns(rate_hz)
    starts = (starts + 500) // 1000 * 1000
    if denominator == 1 and numerator % _TICK_NS == 0 and numerator >= 50 * _TICK_NS:
        starts = (starts + _TICK_NS // 2) // _TICK_NS * _TICK_NS
    whole, part = np.divmod(starts, numerator)
    scale = denominator * STEPS
    return whole * scale + (2 * scale * part + numerator) // (2 * numerator)


def rate_ratios(table: Table, rate_hz: float) -> NDArray[np.float64]:
    """Each record's rate over the nominal one. A difference that float32 explains is none."""
    ratios = table["rate_hz"] / rate_hz
    return np.where(np.abs(ratios - 1.0) < 1.2e-7, 1.0, ratios)


def is_on_grid(table: Table, rate_hz: float) -> NDArray[np.bool_]:
    """Which records need no interpolation."""
    return (positions(table["start"], rate_hz) % STEPS == 0) & (rate_ratios(table, rate_hz) == 1.0)


def align(
    records: Records, rows: NDArray[np.int64], rate_hz: float, first: int, out: NDArray[np.float32]
) -> NDArray[np.uint8]:
    """Write the records into their `rows` of `out`, whose column 0 is grid sample `first`.

    Returns each record's verdict: KEPT, DUPLICATE or CONFLICT.
    """
    placed = np.empty(len(records), _PLACED)
    for field in ("count", "quality", "at"):
        placed[field] = records.table[field]
    placed["row"], placed["ratio"] = rows, rate_ratios(records.table, rate_hz)
    placed["position"] = positions(records.table["start"], rate_hz) - first * STEPS
    lengths = np.rint(placed["count"] * STEPS / placed["ratio"]).astype(np.int64)
    placed["end"] = placed["position"] + lengths
    order = np.lexsort((-placed["count"], -placed["quality"], placed["position"], rows))
    on_grid = not np.count_nonzero(placed["position"] % STEPS | (placed["ratio"] != 1.0))
    taps = np.empty((0, 0, 0), np.float32) if on_grid else interpolators()
    verdicts = np.empty(len(records), np.uint8)
    pieces = np.empty(len(records), _PIECE)
    verdicts[order] = _align(placed.take(order), records.samples, taps, pieces, out)
    return verdicts


@cache
def interpolators() -> NDArray[np.float32]:
    """Least-squares fractional delays, shape (reaches, steps, taps).

    The longest holds to 0.96 of the Nyquist frequency. All are far more exact at the lowest
    frequencies, where microseisms would turn a change of filter into a step.
    """
    taps = np.zeros((len(_REACHES), STEPS, 2 * REACH), np.float32)
    for table, reach in zip(taps, _REACHES, strict=True):
        lags = np.arange(1 - reach, reach + 1)
        wanted = lags[:, None] - np.arange(STEPS) / STEPS
        top = max(0.5 - 0.64 / reach, 0.25)  # in cycles a sample
        bands = ((0.04, 1e6), (0.8 * top, 1e2), (top, 1.0), (0.5, 1e-6))
        gram = sum(w * f * np.sinc(2 * f * (lags[:, None] - lags)) for f, w in bands)
        target = sum(w * f * np.sinc(2 * f * wanted) for f, w in bands)
        table[:, : 2 * reach] = np.linalg.solve(gram, target).T
    return taps


@kernel
def _align(
    placed: Table,
    samples: NDArray[np.float32],
    taps: NDArray[np.float32],
    pieces: Table,
    out: NDArray[np.float32],
) -> NDArray[np.uint8]:
    verdicts = np.zeros(len(placed), np.uint8)
    low = 0
    while low < len(placed):
        high, total = low, 0
        while high < len(placed) and placed[high]["row"] == placed[low]["row"]:
            total += placed[high]["count"]
            high += 1
        raw = np.empty(total, np.float32)
        records = placed[low:high]
        count, run_stop = _join(records, samples, raw, pieces, verdicts[low:high])
        for index in range(count - 1, -1, -1):
            piece = pieces[index]
            if index + 1 < count and pieces[index + 1]["run"] != piece["run"]:
                run_stop = pieces[index + 1]["run"]
            run = raw[piece["run"] : run_stop]
            _resample(records[piece["record"]], piece, run, taps, out[placed[low]["row"]])
        low = high
    return verdicts


@kernel
def _join(
    records: Table,
    samples: NDArray[np.float32],
    raw: NDArray[np.float32],
    pieces: Table,
    verdicts: NDArray[np.uint8],
) -> tuple[int, int]:
    """Chain one channel's sorted records into `raw`. Returns the pieces and samples used.

    Records within half a sample of each other are one run. Where they overlap, the one that
    starts first wins. If they also disagree, the sample after the seam is masked, so that the
    jump is not taken for signal; and if they start together, neither can be believed.
    """
    count = size = run = 0
    seam = False
    for index in range(len(records)):
        record = records[index]
        own = samples[record["at"] : record["at"] + record["count"]]
        owner = records[pieces[count - 1]["record"]] if count else record
        gap = record["position"] - owner["end"] if count else STEPS
        shared = max(0, int(np.ceil(-gap * record["ratio"] / STEPS - 0.5)))
        if 2 * gap > STEPS:
            run, seam = size, False
        elif shared:
            stop = owner["at"] + owner["count"]
            theirs = samples[max(owner["at"], stop - shared) : stop]
            if _agree(own, theirs):
                verdicts[index] = DUPLICATE if shared >= len(own) else KEPT
            elif record["quality"] >= owner["quality"] or shared < len(own):
                verdicts[index] = CONFLICT
                seam = seam or shared <= len(own)
                if shared >= owner["count"] and record["quality"] == owner["quality"]:
                    base = size - len(theirs)
                    raw[max(base, run) : max(run, min(size, base + len(own)))] = np.nan
            if shared >= len(own):
                continue
        piece, step = pieces[count], STEPS / record["ratio"]
        piece["record"], piece["base"], piece["run"] = index, size - shared, run
        piece["first"] = -((record["position"] + round(shared * step)) // -STEPS)
        piece["stop"] = (record["end"] - round(step)) // STEPS + 1
        if size > run:
            pieces[count - 1]["stop"] = piece["first"]
        _copy(own[shared:], raw[size:])
        if seam:
            raw[size], seam = np.nan, False
        size += len(own) - shared
        count += 1
    return count, size


@kernel
def _agree(ours: NDArray[np.float32], theirs: NDArray[np.float32]) -> bool:
    differing = 0
    for i in range(min(len(ours), len(theirs))):
        differing += ours[i] != theirs[i] and not (np.isnan(ours[i]) and np.isnan(theirs[i]))
    return differing == 0


@kernel
def _copy(source: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    """Infinity is no more a measurement than NaN is."""
    for i in range(min(len(source), len(out))):
        out[i] = source[i] if abs(source[i]) < np.float32(np.inf) else np.float32(np.nan)


@kernel
def _resample(
    record: np.void,
    piece: np.void,
    run: NDArray[np.float32],
    taps: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    sample, stop = max(piece["first"], 0), min(piece["stop"], len(out))
    while sample < stop:
        steps = round((sample * STEPS - record["position"]) * record["ratio"])
        left, phase = piece["base"] - piece["run"] + steps // STEPS, steps % STEPS
        many = stop - sample if record["ratio"] == 1.0 else 1
        room = min(left + 1, len(run) - 1 - left)
        if phase == 0 and left >= 0:
            _copy(run[left : left + many], out[sample:])
        elif room >= _REACHES[-1]:
            level = 0
            while _REACHES[level] > room:
                level += 1
            reach = _REACHES[level]
            many = min(many, len(run) - REACH - left, 1024) if level == 0 else 1
            source = run[left + 1 - reach : left + reach + many]
            _filter(source, taps[level, phase, : 2 * reach], out[sample : sample + many])
        else:
            many = 1
        sample += many


@kernel
def _filter(
    source: NDArray[np.float32], taps: NDArray[np.float32], out: NDArray[np.float32]
) -> None:
    """An FIR filter of the differences from the centre, so that a large offset costs no precision
    and a flat line stays flat. The sum's order is fixed: vector and scalar code give the same bits.
    """
    centre = source[len(taps) // 2 - 1 :]
    for i in range(len(out)):
        out[i] = 0.0
    for tap in range(0, len(taps), 4):
        a, b, c, d = taps[tap], taps[tap + 1], taps[tap + 2], taps[tap + 3]
        x = source[tap:]
        for i in range(len(out)):
            m = centre[i]
            out[i] += (a * (x[i] - m) + b * (x[i + 1] - m)) + (
                c * (x[i + 2] - m) + d * (x[i + 3] - m)
            )
    for i in range(len(out)):
        out[i] += centre[i]
