import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arrayd.core.time import NS, sample_index
from arrayd.ingest.align import REACH, STEPS, align, interpolators
from arrayd.ingest.archive import Archive
from arrayd.ingest.live.buffer import LiveBuffer
from arrayd.ingest.records import RECORD, Records, set_ends
from arrayd.ingest.skips import SkipCounts
from arrayd.ingest.write import pack_samples
from arrayd.simulate.playback_records import packets_of
from tests.ingest import rig
from tests.ingest.rig import IDS, START, TRUTH, at, laid_flat, same


def aligned(runs, rate, count):
    """One channel's (start in samples, samples, quality) on the grid."""
    table = np.zeros(len(runs), RECORD)
    table["start"] = [START + round(run[0] * NS / rate) for run in runs]
    table["count"], table["rate_hz"] = [len(run[1]) for run in runs], rate
    table["quality"] = [run[2] if len(run) > 2 else 2 for run in runs]
    table["at"] = np.cumsum(table["count"]) - table["count"]
    set_ends(table)
    records = Records(table, np.concatenate([run[1] for run in runs]).astype("f4"))
    out = np.full((1, count), np.nan, "f4")
    align(records, np.zeros(len(runs), "i8"), rate, sample_index(START, rate), out)
    return out[0]


@pytest.mark.parametrize("offset", [0.25, 0.5, 0.75, 0.337])
@pytest.mark.parametrize(("hz", "error"), [(3, 0.01), (4.5, 0.015), (4.8, 0.045)])
def test_a_signal_near_nyquist_keeps_its_time_under_huge_microseisms(offset, hz, error):
    def wave(samples, microseisms):
        return np.sin(2 * np.pi * hz * samples / 10) + microseisms * np.sin(0.13 * samples)

    result = aligned([(offset, wave(np.arange(500) + offset, 300))], 10, 500)
    # The offset is rounded to a hundredth of a sample, which only delays the microseisms.
    delayed = np.arange(500) + offset - round(offset, 2)
    expected = wave(np.arange(500), 0) + 300 * np.sin(0.13 * delayed)
    assert np.abs(result - expected)[REACH + 1 : -REACH].max() < error


def test_the_kernel_equals_its_numpy_twin():
    samples = TRUTH[0, :3000]
    taps = interpolators()[0, STEPS - 30].astype(float)
    windows = np.lib.stride_tricks.sliding_window_view(samples.astype(float), 2 * REACH)
    centre = windows[:, REACH - 1]
    twin = centre + (windows - centre[:, None]) @ taps
    result = aligned([(0.3, samples)], 40, 3000)
    np.testing.assert_allclose(result[REACH : REACH + len(twin)], twin, atol=1e-3)


def test_a_dead_channel_stays_exactly_flat():
    result = aligned([(0.4, np.full(300, 8_388_607))], 40, 300)
    assert set(result[2:-1]) == {8_388_607}


def test_a_gap_grows_by_no_more_than_two_samples_a_side():
    slow = 1000 * np.sin(0.13 * (np.arange(400) + 0.5))
    result = aligned([(0.5, slow[:200]), (210.5, slow[210:])], 40, 400)
    assert np.flatnonzero(np.isnan(result[2:-1])).tolist() == list(range(197, 210))
    assert np.nanmax(np.abs(result - 1000 * np.sin(0.13 * np.arange(400)))) < 0.2


def test_a_sample_that_is_not_a_number_is_a_gap():
    assert np.isnan(aligned([(0, [1, np.inf, np.nan, 4])], 40, 4)).tolist() == [0, 1, 1, 0]


def test_overlapping_copies_of_the_same_samples_join_without_a_seam():
    x = TRUTH[0, :300]
    same(aligned([(100, x[100:]), (0, x[:150]), (20, x[20:60])], 40, 300), x)


def test_of_two_versions_of_a_record_the_better_quality_wins_or_else_neither():
    x, y = TRUTH[0, :100], TRUTH[1, :100]
    same(aligned([(0, x, 2), (0, y, 3)], 40, 100), y)
    assert np.isnan(aligned([(0, x, 2), (0, y, 2)], 40, 100)).all()


def packets(rng, offsets_ns, rate, gaps):
    """The same samples in packets of random length and format, each with a rounded stamp."""
    records = []
    for row, offset in enumerate(offsets_ns):
        cuts = {
            *range(0, 4001, 1000),
            *rng.integers(1, 4000, rng.integers(5, 40)).tolist(),
            *gaps[row],
        }
        for low, high in zip(sorted(cuts), sorted(cuts)[1:], strict=False):
            if not gaps[row][0] <= low < gaps[row][1]:
                tick = int(rng.choice([1, 1000, 100_000] if rate <= 200 else [1, 1000]))
                stamp = (START + offset + low * NS // rate + tick // 2) // tick * tick
                version, size = 3 if tick == 1 else 2, int(rng.choice([256, 512, 4096]))
                records += pack_samples(IDS[row], stamp, rate, TRUTH[row, low:high], size, version)
    return records


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([10, 20, 40, 100, 1000]))
def test_packet_size_order_block_length_and_start_change_no_bit(tmp_path_factory, seed, rate):
    rng = np.random.default_rng(seed)
    # Whole microseconds: rounding twice, to 1 µs and then to 100 µs, is not rounding once.
    offsets = [0, *(rng.integers(0, 3_000_000 // rate, 4) * 1000).tolist()]
    gaps = [sorted(rng.integers(500, 3000, 2).tolist()) if row == 3 else [0, 0] for row in range(5)]
    path, last_s = tmp_path_factory.getbasetemp() / "property.mseed", 3900 / rate
    path.write_bytes(b"".join(packets(rng, offsets, rate, gaps)))
    reference = laid_flat(rig.replayed(path).blocks, 0, last_s, rate)
    assert np.isfinite(reference).mean() > 0.8

    records = packets(rng, offsets, rate, gaps)
    records += [records[n] for n in rng.integers(0, len(records), 5)]
    path.write_bytes(b"".join(records[n] for n in rng.permutation(len(records))))
    first_s = int(rng.integers(0, 2000)) / rate
    expected = reference[:, round(first_s * rate) :]
    spans = Archive(path, [rig.ARRAY]).blocks(at(first_s), None, rng.uniform(100, 2000) / rate)
    same(laid_flat([block for span in spans for block in span], first_s, last_s, rate), expected)

    lag_s = 1400 / rate  # the longest packet, and up to 400 samples of delay
    arrivals = [p.end + rng.uniform(0, 400 / rate) * NS for p in packets_of(records)]
    buffer = LiveBuffer(rig.ARRAY, lag_s, at(first_s), SkipCounts(quiet=True))
    blocks = rig.pushed(buffer, [records[n] for n in np.argsort(arrivals)], rng.integers(1, 20))
    reached_s = min(last_s, (buffer.done - START) / NS // 1)
    assert reached_s >= gaps[3][0] // rate - 4
    if reached_s > first_s:
        live = laid_flat(blocks, first_s, reached_s, rate)
        same(live, expected[:, : live.shape[1]])
