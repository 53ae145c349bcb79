"""Real arrivals, found with an inventory and no config. The answers are the recordings' own."""

from functools import cache

import pytest

import arrayd
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import NS, parse_time


@cache
def detections(folder):
    inventory = next(folder.glob("stations.*"), None)
    messages = arrayd.replay(folder / "waveforms.mseed" if inventory else folder, inventory)
    return [message for message in messages if message.topic.startswith("detection.")]


def around(folder, time, within_s):
    near = [
        d for d in detections(folder) if abs(parse_time(d.time) - parse_time(time)) < within_s * NS
    ]
    assert len(near) == 1
    return near[0]


@pytest.mark.parametrize(
    ("name", "time", "within_s", "backazimuth", "velocity", "within_s_km"),
    [
        ("yka_2012", "2012-08-14T02:33:15Z", 3, 128.4, 55.0, 0.005),
        ("yka_2012", "2012-08-14T02:51:22Z", 3, 355.5, 21.1, 0.005),
        ("yka_2012", "2012-08-14T03:07:50Z", 3, 305.6, 15.4, 0.005),
        ("ilar_2017", "2017-09-03T03:39:04.6Z", 1, 275.0, 21.0, 0.02),
        ("ilar_2017", "2017-09-03T04:36:43Z", 2, 16.0, 3.4, 0.035),
        ("rutford_2020", "2020-01-01T01:30:47.685Z", 0.1, 171.0, 6.3, 0.04),
        ("rutford_2020", "2020-01-01T01:30:48.825Z", 0.1, 258.0, 8.3, 0.04),
        ("brp_2012", "2012-04-09T18:07:05Z", 5, 318.2, 0.371, 0.12),
    ],
)
def test_known_arrival_is_detected_once_from_its_direction(
    shared, name, time, within_s, backazimuth, velocity, within_s_km
):
    found = around(shared / "recordings" / name, time, within_s)
    print(name, found.time, found.backazimuth_deg, found.velocity_km_s)
    measured = Slowness.from_direction(found.backazimuth_deg, found.velocity_km_s)
    assert abs(measured - Slowness.from_direction(backazimuth, velocity)) < within_s_km
    assert abs(turn_deg(found.backazimuth_deg, backazimuth)) < 12


@pytest.mark.parametrize(("name", "hours"), [("yka_2012", 1), ("ilar_2017", 2)])
def test_real_noise_raises_few_detections(shared, name, hours):
    assert len(detections(shared / "recordings" / name)) / hours <= 30
