"""Every call of a kernel from Python, with the types of its arguments.

`f4[2]` is a C-contiguous float32 array of two dimensions, and `f4[2, A]` one with any strides.
`data` is read-only bytes, `pair` two floats, and a name in capitals a NumPy record type. A call
that is missing here is compiled when it is made, and a test prints the line to add.
"""

import importlib
from typing import Any

USUAL = (
    "ingest.headers._scan(data, b1, HEADER[1])",
    "ingest.payloads.decode(data, HEADER[1], f4[1])",
    "ingest.align._align(_PLACED[1], f4[1], f4[3], _PIECE[1], f4[2])",
    "detect.quality.survey.survey(f4[2], i8, i8, f4[3], f4[3])",
    "dsp.median._middle(f4[2], b1)",
    "detect.quality.survey.railed_shares(f4[2], i8, i8, b1[2])",
    "detect.quality.agreement.compare(f4[2], f4[2], i8[1], i8, f8, i8[2], f8[2], i1[2])",
    "detect.quality.glitches.mask(f4[2], i8, i8, i8, f4[2], i8[1], b1[2], b1[2], b1[1], i8, i8, f8,"
    " f4[2], i8)",
    "dsp.filters._cascade(f4[2], f8[2], f8, i8, f8[2], f4[2, A])",
    "dsp.beam_power.channel_power(f4[2], i8, i8, i8, i8, f4[2])",
    "dsp.stalta.chunk_means(f4[2])",
    "dsp.beam_power.bank_power(f4[2], i8, i8, i8, f4[2], i8[1], i8[2], i8, f4[2])",
    "dsp.stalta.inverse_background(f4[2], i8, i8)",
    "dsp.stalta.shared_ratio(f4[2], f4[2], i8)",
    "dsp.stalta.strongest_ratio(f4[2], f4[2], i8, f8)",
    "dsp.trigger.excess(f4[2], i8, i8, f8[1], f8[1])",
    "dsp.trigger.rises(f4[2], f4[2], i8, i8, i8, i8, i8)",
    "dsp.stalta.f_statistic(f4[2], f4[2], i8[1])",
    "dsp.stalta.coherent_ratio(f4[2], i8, i8)",
    "dsp.beam.gather(f4[2, A], i8[1], f8[2], pair, i8, f8, f4[2], f8[1])",
    "dsp.beam.beam(f4[2, A], i8[1], f8[2], pair, i8, i8, b1)",
    "dsp.araic._pick(f8[1], i8, i8, f8, f8[1])",
    "dsp.size.signal_size(f4[1], i8)",
    "dsp.filters._cascade(f4[2, A], f8[2], f8, i8, f8[2], f4[2, A])",
    "dsp.trigger.sta_lta_peaks(f4[1], i8, i8, f8)",
    "dsp.envelope.median_power(f4[2, A], i8[1], i8[1], i8, i8)",
    "dsp.envelope.bin_power(f4[1], i8, f8[1])",
    "dsp.rises.rise_sizes(f8[2], i8, i8[1], f8[1], f8, i8, f8[2])",
    "dsp.rises.clearest_rises(f8[1], i8[1], f8)",
    "dsp.fk_peak.peaks(f4[2], i8[1], f4[2], i8, f4[2], f8[1], f8[1], i8, f4[3], f4[3], u4[3])",
)
"""What any array needs, about in the order of first use. Helpers start from the end, so the
slowest to compile stands last."""

OTHERS = (
    "ingest.headers._stated_length(data, HEADER[1])",
    "dsp.beam.gather(f4[2], i8[1], f8[2], pair, i8, f8, f4[2], f8[1])",
    "dsp.beam.beam(f4[2], i8[1], f8[2], pair, i8, i8, b1)",
    "dsp.filters._cascade(f4[2, A], f8[2], f8, i8, f8[2], f4[2])",
    "dsp.beam._upsample(f4[2], i8, f4[2])",
    "dsp.correlation._peaks(f4[2], f8, f8, i8, f8[2])",
    "dsp.correlation._prepare(f4[2], i8, i8, f4[1], i8[1])",
    "dsp.correlation._add_coefficients(f4[3], f4[3], f4[4], f4[3], i8, f4[1], i8[1], f4[3])",
    "dsp.simd.fft.inverse_of_product(f4[2], f4[2], f4[1], i8[1], f4[2])",
    "dsp.envelope.median_power(f4[2], i8[1], i8[1], i8, i8)",
    "dsp.envelope.power_steps(f4[2], i8, i8, i8)",
    "dsp.envelope.stack_peaks(f8[2], i8[2], i8, i8, i8, f8)",
    "dsp.filters._cascade(f4[2], f8[2], f8, i8, f8[2], f4[2])",
    "dsp.fk_peak.powers(f4[2], f4[2], i8, f4[2], f8[1], f8[1], f8[2])",
    "dsp.median._middle(f8[2], b1)",
    "dsp.pair_map.pair_map(f4[2], u2[2])",
    "locate.three_d.least_squares.add_moments(f4[1], f8, f8, f8[1], f8[1])",
    "locate.three_d.least_squares.downhill(f8[2], f8[1], f8[1, A], f8[1, A], f8)",
    "locate.three_d.least_squares.products(f8[2], f8[1], f8[1], f8)",
    "locate.three_d.paths.interpolate(f8[1], f8[1], f8[1], f4[3], f8[1], f8[2])",
    "locate.three_d.paths.layered_times(f8[1], f8[1], f8[1], f8[2])",
    "locate.three_d.paths.layered_times_from(f8[1], f8[2], f8[2], f8[2])",
    "locate.three_d.paths.shortest_paths(f8[1], f8[1], f8[1], f8[3], f8[3], f8[1])",
    "mine.network.onsets._cell_power(f4[2], i8)",
    "mine.network.onsets._cell_power(f4[2, A], i8)",
    "mine.network.onsets._merge_bands(i8[1], i8[1], i8[1], f8[1], i8[1], i8[1])",
    "mine.network.onsets._merge_bands(i8[1], i8[1, A], i8[1, A], f8[1, A], i8[1, A], i8[1, A])",
    "mine.network.onsets._peaks(f8[2], i8[1], f8, i8, f8)",
    "mine.network.stack._draw(i2[2], i8[1], f8[1], f8[1], f8[1])",
    "mine.network.stack.highest_stacks(i2[2], i4[2], i8, i8)",
    "mine.triggered.latest_blasts(f8[1], f8[2], f8[1], f8[2], f8, f8)",
    "mine.triggered.nearest_blasts(f8[1], f8[2], f8[1], f8[2], f8[1], i8[1], f8[1], i8[1])",
    "mine.triggered.stacked_lags(f8[1], f8[2], f8[1], f8[2], f8[1], f8)",
)

ALL = (*OTHERS, *USUAL)


def kernel_name(call: str) -> str:
    return f"arrayd.{call.partition('(')[0]}"


def resolve(call: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel, and numba's types of its arguments."""
    from numba import from_dtype, types

    from arrayd.ingest.headers import HEADER

    path, _, name = kernel_name(call).rpartition(".")
    module = importlib.import_module(path)
    records = vars(module) | {"HEADER": HEADER}

    def type_of(text: str) -> Any:
        if text == "pair":
            return types.UniTuple(types.f8, 2)
        if text == "data":
            return types.Array(types.u1, 1, "C", readonly=True)
        element, _, shape = text.partition("[")
        kind = from_dtype(records[element]) if element.isupper() else getattr(types, element)
        return types.Array(kind, int(shape[0]), "A" if "A" in shape else "C") if shape else kind

    arguments = call.partition("(")[2].removesuffix(")").replace(", A]", "A]").split(", ")
    return getattr(module, name), tuple(map(type_of, arguments))
