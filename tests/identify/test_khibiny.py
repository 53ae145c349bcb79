import shlex

import pytest

from arrayd.core.time import NS, ns
from arrayd.detect.measure import MeasurementWindow, measure
from arrayd.detect.window import ArrayWindow
from arrayd.identify.onsets import Onsets
from arrayd.simulate.demo import apatity
from arrayd.simulate.earth import Earth
from benchmarks.khibiny import Shot, blast_at, mines


@pytest.mark.parametrize("number", range(5))
def test_apatity_tells_the_khibiny_mines_apart(number):
    site = mines()[number]
    event, alerts = blast_at(site, 20 + number)
    assert event.candidates[site.site] > 0.3
    assert all(site.site in (alert.candidates or [alert.site]) for alert in alerts)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1016, id="S is too slow for every mine"),
        pytest.param(1044, id="P is too slow for every mine"),
        pytest.param(1089, id="P points to Kirovsk, whose window ends before S"),
        pytest.param(1479, id="ARCES is late, so Kirovsk expects S 3 s too soon"),
    ],
)
def test_an_onset_from_a_biased_direction_still_gives_its_time(seed):
    site = mines()[seed % 5]
    assert blast_at(site, seed)[0].site == site.site


def test_a_mine_just_outside_its_bounds_wins_on_its_times_and_says_so():
    event, _ = blast_at(mines()[0], 1525)
    assert (event.site, event.status) == ("kh1", "identified")
    assert event.candidates["kh1"] > 0.9
    assert any("since its neighbour" in note for phase in event.phases for note in phase.notes)
    assert not any("fallback" in note for phase in event.phases for note in phase.notes)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1016, id="the filter rings before a strong P"),
        pytest.param(1152, id="S builds up over a long firing sequence"),
    ],
)
def test_a_wide_band_pick_keeps_to_the_onset(seed):
    shot = Shot(mines()[seed % 5], seed, Earth(seed=seed))
    scene = shot.scene(apatity())
    p, s = (scene.arrivals(shot.blast)[phase] for phase in ("Pg", "Lg"))
    window = ArrayWindow(scene.block(p.time - ns(20), p.time + ns(15)))
    spec = MeasurementWindow((2.0, 5.0), 3.0, 1.5, 1.5)
    for wave, least_s, most_s in ((p, -0.03, 0.03), (s, 0.0, 0.18)):
        time, _ = Onsets(window).sharpened(measure(window, wave.time, spec, wave.slowness))
        assert least_s < (time - wave.time) / NS < most_s


def test_the_demo_with_apatity_replays_as_it_says_and_is_calibrated_by_arces(cli, tmp_path):
    step = shlex.split(cli("demo", "--apatity", "--out", tmp_path / "a b").err.split("Next: ")[1])
    span = "--start", "2024-03-15T09:06:50", "--end", "2024-03-15T09:11:00"
    rows = cli(*step[1:], *span, "--json").rows
    (event,) = (row for row in rows if row.get("site") == "kh1" and "phases" in row)
    assert event["calibrated"]
    assert {phase["array"] for phase in event["phases"]} == {"ARCES", "Apatity"}
