"""What every source must do with the same records, sound or faulty."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from arrayd.config.epochs import Epoch
from arrayd.config.inventory import Inventory
from arrayd.core.geometry import Place
from arrayd.core.time import NS
from arrayd.dsp.calculus import differentiated
from arrayd.ingest.archive import ArrayInput
from arrayd.ingest.live import buffer as buffer_module
from arrayd.ingest.live.feed import Feed, FeedHealth
from arrayd.ingest.write import pack_samples
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import as_they_fill, packets_of, text_record
from tests.ingest import rig
from tests.ingest.rig import IDS, RATE, SECONDS, START, TRUTH, at, laid_flat, pack, rows, same

YEAR_S = 365 * 86_400


@dataclass
class Outcome:
    blocks: list
    counts: dict
    health: FeedHealth | None = None

    @property
    def data(self):
        return laid_flat(self.blocks)

    @property
    def faults(self):
        return {cause: count for cause, count in self.counts.items() if count}


@pytest.fixture(params=["archive", "directory", "seedlink3", "seedlink4"])
def deliver(request, tmp_path, monkeypatch):
    monkeypatch.setattr(
        buffer_module, "_FIRST_PATIENCE_S", 0.1 if request.param == "directory" else 60
    )

    def through_feed(array, source, until_s, settings):
        feed = Feed(array, source, settings, START)
        blocks = rig.listened(feed, at(until_s))
        return Outcome(blocks, feed.health().counts, feed.health())

    def run(records, array=rig.ARRAY, until_s=SECONDS, settings=rig.QUICK):
        if request.param.startswith("seedlink"):
            with PlaybackServer(records, versions=[int(request.param[-1])]) as server:
                return through_feed(array, server.url, until_s, settings)
        (tmp_path / "data.mseed").write_bytes(b"".join(records))
        if request.param == "directory":
            return through_feed(array, str(tmp_path), until_s, settings)
        result = rig.replayed(tmp_path, array)
        return Outcome(result.blocks, result.counts)

    run.kind = request.param
    return run


def without(record):
    """TRUTH, with the samples of one record missing."""
    (packet,) = packets_of([record])
    data = TRUTH.copy()
    span = slice(*((time - START) * RATE // NS for time in (packet.start, packet.end)))
    data[int(packet.station[-1]), span] = np.nan
    return data


@pytest.mark.parametrize("version", [2, 3])
def test_samples_on_the_grid_pass_untouched(deliver, version):
    outcome = deliver(rows(version=version))
    same(outcome.data, TRUTH)
    assert [sensor.id for sensor in outcome.blocks[0].geometry.channels] == IDS
    assert outcome.faults == {}


def test_channel_after_channel_in_big_records_loses_nothing(deliver):
    outcome = deliver([record for row in range(5) for record in pack(row, record_bytes=4096)])
    same(outcome.data, TRUTH)
    assert outcome.faults == {}


def test_records_of_any_legal_length_are_read(deliver):
    sizes = [128, 256, 1024, 8192, 65_536]
    records = [r for row, size in enumerate(sizes) for r in pack(row, record_bytes=size)]
    assert {len(record) for record in records} == set(sizes)
    same(deliver(records[::-1][:4] + as_they_fill(records[:-4])).data, TRUTH)


def test_records_that_come_twice_are_counted_and_change_nothing(deliver):
    records = rows()
    outcome = deliver([*records[:50], *records[40:]])
    same(outcome.data, TRUTH)
    assert outcome.faults == {"duplicate": 10}


def test_records_out_of_order_are_put_right(deliver):
    records = rows()
    records[50:60] = records[50:60][::-1]
    outcome = deliver(records)
    same(outcome.data, TRUTH)
    assert not outcome.health or outcome.counts["out_of_order"] > 0


def test_a_gap_is_masked_and_never_filled(deliver):
    records = rows()
    lost = records.pop(60)
    outcome = deliver(records)
    same(outcome.data, without(lost))
    assert not outcome.health or outcome.faults == {"gap": 1}


def test_data_go_on_after_the_whole_array_has_had_a_gap(deliver):
    records = [*rows(range(5), 0, 100), *rows(range(5), 100, shift_s=86_400)]
    impatient = rig.QUICK.model_copy(update={"max_lag_s": 2})  # a leap waits this long by the clock
    outcome = deliver(records, until_s=86_700, settings=impatient)
    same(laid_flat(outcome.blocks, 0, 100), TRUTH[:, : 100 * RATE])
    same(laid_flat(outcome.blocks, 86_500, 86_700), TRUTH[:, 100 * RATE :])
    assert sum(block.end - block.start for block in outcome.blocks) < 400 * NS


def test_a_clock_that_steps_back_2_s_leaves_a_masked_seam(deliver):
    stepped = [*pack(2, 0, 100), *pack(2, 100, shift_s=-2)]
    outcome = deliver(as_they_fill([*rows([0, 1, 3, 4]), *stepped]), until_s=SECONDS - 2)
    expected = TRUTH[:, : -2 * RATE].copy()
    expected[2, 100 * RATE :] = TRUTH[2, 102 * RATE :]
    expected[2, 100 * RATE] = np.nan
    same(outcome.data[:, : -2 * RATE], expected)
    assert outcome.faults == {"overlap": 1}


@pytest.mark.parametrize("years", [3, 100])
def test_one_record_dated_years_ahead_moves_nothing(deliver, years):
    records = rows()
    records.insert(50, pack(1, 0, 1, shift_s=years * YEAR_S)[0])
    outcome = deliver(records, until_s=SECONDS)
    same(outcome.data, TRUTH)
    assert outcome.blocks[-1].end == at(SECONDS)
    if deliver.kind != "directory":  # there it is read last, and judged by the next file
        assert outcome.faults == {"misdated": 1}


def test_a_rate_slightly_off_nominal_is_resampled(deliver):
    rate = 40.02
    wave = 1000 * np.sin(2 * np.pi * 5 * np.arange(int(SECONDS * rate)) / rate)
    drifting = pack_samples(IDS[0], START, rate, wave.astype("f4"), 4096, version=3)
    outcome = deliver(as_they_fill([*drifting, *rows([1, 2, 3, 4])]), until_s=SECONDS - 2)
    true = 1000 * np.sin(2 * np.pi * 5 * np.arange(SECONDS * RATE) / RATE)
    assert np.abs(outcome.data[0] - true)[RATE : -2 * RATE].max() < 10
    assert outcome.counts["off_rate"] >= len(drifting) - 1


def test_the_blocks_follow_a_change_of_rate(deliver):
    outcome = deliver([*rows(range(5), 0, 200), *rows(range(5), 200, rate=20)], until_s=400)
    same(laid_flat(outcome.blocks, 0, 200), TRUTH[:, : 200 * RATE])
    same(laid_flat(outcome.blocks, 200, 400, rate=20), TRUTH[:, 200 * RATE :])
    assert not outcome.health or outcome.faults == {"rate_change": 1}


def test_one_channel_at_another_rate_is_masked(deliver):
    changed = [*pack(3, 0, 100), *pack(3, 100, 200, rate=20)]
    outcome = deliver(as_they_fill([*rows([0, 1, 2, 4]), *changed]), until_s=SECONDS - 1)
    expected = TRUTH.copy()
    expected[3, 100 * RATE :] = np.nan
    same(outcome.data[:, :-RATE], expected[:, :-RATE])
    assert outcome.counts["wrong_rate"] > 0


@pytest.mark.parametrize("version", [2, 3])
def test_a_corrupt_record_is_stepped_over(deliver, version):
    records = rows(version=version)
    sound = records[60]
    records[60] = sound[:200] + bytes([sound[200] ^ 0x10]) + sound[201:]
    outcome = deliver(records)
    same(outcome.data, without(sound))
    assert outcome.counts["corrupt"] == 1
    assert outcome.counts.get("disconnect", 0) == 0


@pytest.mark.parametrize("version", [2, 3])
def test_a_truncated_record_costs_only_itself(deliver, version):
    records = rows(version=version)
    whole, records[60] = records[60], records[60][:300]
    outcome = deliver(records)
    same(outcome.data, without(whole))
    assert outcome.counts["truncated"] == 1


def test_junk_between_records_is_passed_over(deliver):
    records = rows()
    records.insert(60, np.random.default_rng(1).bytes(777))
    outcome = deliver(records)
    same(outcome.data, TRUTH)
    assert outcome.counts["junk_bytes"] == 777


def test_empty_records_and_log_text_are_counted(deliver):
    records = rows()
    empty = records[60][:30] + b"\0\0" + records[60][32:]
    records[60:60] = [empty, text_record(IDS[0], at(90), "GPS lock lost")]
    outcome = deliver(records)
    same(outcome.data, TRUTH)
    assert outcome.faults == {"empty": 1, "text": 1}


def test_a_station_that_never_sends_is_a_masked_row(deliver):
    outcome = deliver(rows([0, 1, 3, 4]))
    same(outcome.data[[0, 1, 3, 4]], TRUTH[[0, 1, 3, 4]])
    assert np.isnan(outcome.data[2]).all()
    if outcome.health:
        assert [c.state for c in outcome.health.channels.values()].index("no_data") == 2


def test_an_unconfigured_channel_is_named_and_ignored(deliver):
    stranger = "SY.S1.99.BHZ"  # a server filters by station and channel code, not by location
    outcome = deliver(as_they_fill([*rows(), *pack(0, id=stranger)]))
    same(outcome.data, TRUTH)
    assert outcome.counts["unconfigured"] > 0
    assert not outcome.health or outcome.health.unconfigured == (stranger,)


def test_gains_and_places_follow_the_inventorys_epochs(deliver):
    epochs = [rig.INVENTORY.epoch(id) for id in IDS[1:]]
    epochs.append(Epoch(IDS[0], Place(60, 10), end=at(100), gain=2.0))
    epochs.append(Epoch(IDS[0], Place(60, 10.1), start=at(100), gain=-0.5))
    outcome = deliver(rows(), ArrayInput("A", Inventory(epochs), ["SY.*"]))
    same(outcome.data[0], TRUTH[0] * np.where(np.arange(TRUTH.shape[1]) < 100 * RATE, 2, -0.5))
    same(outcome.data[1:], TRUTH[1:])
    for block in outcome.blocks:
        assert block.geometry.sensors[0].place.longitude == (10 if block.start < at(100) else 10.1)


def test_a_sensor_in_another_quantity_is_converted_alike_from_every_source(deliver):
    units = ["nm", *["nm/s"] * (len(IDS) - 1)]
    epochs = [replace(rig.INVENTORY.epoch(id), units=u) for id, u in zip(IDS, units, strict=True)]
    data = deliver(rows(), ArrayInput("A", Inventory(epochs), ["SY.*"]), SECONDS - 1).data
    stop = (SECONDS - 1) * RATE
    same(data[0, 24:stop], differentiated(TRUTH[0].astype("f4"), RATE, 1)[: stop - 24])


def test_a_station_listed_by_its_code_takes_its_best_vertical(deliver):
    bare = Inventory.from_places({f"S{n}": (60 + n / 100, 10.0, 0.0) for n in range(5)})
    others = [*pack(1, id="SY.S0..BHN"), *pack(2, 0, 5, rate=1, id="SY.S0..LHZ")]
    outcome = deliver(as_they_fill([*others, *rows()]), ArrayInput("A", bare))
    same(outcome.data, TRUTH)
    assert [sensor.id for sensor in outcome.blocks[-1].geometry.channels] == list(bare.ids)
