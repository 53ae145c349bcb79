"""Whether the hot kernels' loops are vectorised: each is compiled afresh, and its code is read."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit, typeof

from arrayd.core.buffer import strided
from arrayd.dsp import araic, beam, beam_power, filters, fk_grid, stalta, trigger
from arrayd.dsp.compiler import EntryCompiler
from benchmarks.harness import Figure

_ARITHMETIC = re.compile(
    r"= (?:f(?:add|sub|mul|div)\b|(?:tail )?call\b(?=.*@llvm\.fmuladd))[a-z ]*?"
    r"(?:<(\d+) x )?(?:float|double)"
)


def _hot() -> dict[str, tuple[Any, tuple[Any, ...]]]:
    """Each kernel, with arguments of the types that it is given."""
    f1, f2, f3 = (np.zeros((2,) * n, np.float32) for n in (1, 2, 3))
    d2, d3 = (np.zeros((2,) * n) for n in (2, 3))
    i1, i2 = (np.zeros((2,) * n, np.int64) for n in (1, 2))
    return {
        "band-pass": (filters._run, (f2, (0, 1, 2, 3), 0, 0, d2, 1.0, 0, d2, f2)),
        "one beam": (beam.beam, (strided(2, 2), i1, d2, (0.0, 0.0), 0, 0, False)),
        "channel power": (beam_power.channel_power, (f2, 0, 0, 0, 0, f2)),
        "bank of beams": (beam_power._tile_power, (f2, i2, 0, 0, np.float32(1), f2)),
        "LTA": (stalta.inverse_background, (f2, 0, 0)),
        "STA/LTA": (stalta.strongest_ratio, (f2, f2, 0, 1.0)),
        "F detector": (stalta.coherent_ratio, (f2, 0, 0)),
        "swellings": (trigger.sta_lta_peaks, (f1, 0, 0, 1.0)),
        "f-k transform": (fk_grid.transform, (f2, 0, f2, f2)),
        "f-k grid": (fk_grid.quadrant_powers, (f3, 0, (f3, f3, f3, f3), fk_grid.NO_BASIS)),
        "AR-AIC": (araic._residual_power, (d3,)),
    }


def run(quick: bool) -> Iterator[Figure]:
    for name, (kernel, arguments) in list(_hot().items())[: 2 if quick else None]:
        # The cache keeps machine code only.
        fresh = njit(error_model="numpy", pipeline_class=EntryCompiler)(kernel.py_func)
        fresh.compile(tuple(map(typeof, arguments)))
        code = fresh.inspect_llvm(fresh.signatures[0])
        widths = [int(width or 1) for width in _ARITHMETIC.findall(code)]
        note = f"{sum(width > 1 for width in widths)} of {len(widths)} operations are on vectors"
        yield Figure(f"{name}: values in its widest operation", max(widths), at_least=2, note=note)
