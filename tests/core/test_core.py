import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayd.core.blocks import Block
from arrayd.core.buffer import SampleBuffer, SampleHistory
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.messages import Message, plain
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import iso, parse_time, sample_index, sample_time


@given(st.integers(-(10**11), 10**11), st.sampled_from([0.1, 30.0, 40.0, 1080.0, 10_000.0]))
def test_sample_and_its_time_find_each_other(index, rate):
    assert sample_index(sample_time(index, rate), rate) == index
    assert sample_index(sample_time(index, rate) + 1, rate) == index + 1


def test_time_before_1970_prints_as_it_was_read():
    assert iso(parse_time("1964-03-27T21:11:24.987654Z")) == "1964-03-27T21:11:24.987654Z"


def test_slowness_points_at_the_source():
    slowness = Slowness.from_direction(225.0, 8.0)
    assert slowness.east == pytest.approx(-0.125 / math.sqrt(2))
    assert (slowness.backazimuth_deg, slowness.velocity_km_s) == pytest.approx((225.0, 8.0))
    assert turn_deg(2.0, 358.0) == 4.0


def test_array_across_the_date_line_keeps_its_size():
    places = [Place(52.0, 179.999), Place(52.0, -179.999), Place(52.001, 180.0)]
    geometry = ArrayGeometry("X", tuple(Sensor(f"S{i}", p) for i, p in enumerate(places)))
    assert geometry.aperture_km == pytest.approx(0.1374, abs=1e-3)
    assert abs(geometry.reference.longitude) == pytest.approx(180.0)


def test_cut_beyond_a_block_is_missing_there():
    geometry = ArrayGeometry("X", (Sensor("S", Place(0, 0)),))
    block = Block(geometry, 1.0, 10, np.ones((1, 3), np.float32))
    np.testing.assert_array_equal(block.samples(9, 14).data, [[np.nan, 1, 1, 1, np.nan]])


def test_tail_forgets_but_leaves_earlier_views_alone():
    tail, views = SampleBuffer.blank(1, 0, 100, axis=1), []
    for i in range(500):
        tail.forget_before(tail.stop - 10)
        tail.append(np.full((1, 1), i, np.float32))
        views.append(tail.view(tail.stop - 1))
    assert [view.item() for view in views] == list(range(500))
    assert tail.whole(tail.first)[0].size < 20


def test_missing_number_is_null_and_a_time_is_text():
    text = Message(plain({"snr": math.nan, "origin_time": 0, "sensors": np.int64(3)})).to_json()
    assert json.loads(text) == {
        "snr": None,
        "origin_time": "1970-01-01T00:00:00.000000Z",
        "sensors": 3,
    }


def test_error_names_file_line_field_cause_and_remedy():
    error = InputError(Problem("too high", "lower it", "a.yaml", 14, "band_hz"), Problem("empty"))
    assert str(error) == "a.yaml:14: band_hz: too high; lower it\nempty"


def test_a_history_recalls_what_it_forgot_until_that_is_released():
    values = np.arange(600, dtype=np.float32).reshape(2, 300)
    history = SampleHistory(2, 5, 1000, room=40)
    for first in range(0, 300, 15):
        history.append(values[:, first : first + 15])
        history.forget_before(history.stop - 5)
    assert history.recall(999, 1010) is history.recall(1300, 1310) is None
    history.release(1100)
    assert history.recall(1099, 1200) is None
    for first in range(100, 300, 7):
        for length in (1, 20, 250):
            found = history.recall(1000 + first, 1000 + first + length)
            np.testing.assert_array_equal(found, values[:, first : first + length])
