import numpy as np
import pytest

from arrayd.calibrate.discover import UnclaimedEvent, clusters
from arrayd.config.templates import load_templates
from arrayd.core.slowness import Slowness
from arrayd.simulate.demo import KIRUNA


def scattered(random, count, backazimuth_deg, lag_s, spread_deg=1.5, spread_s=0.6):
    return [
        UnclaimedEvent(
            None,
            None,
            Slowness.from_direction(
                random.normal(backazimuth_deg, spread_deg), random.normal(7.8, 0.2)
            ),
            random.normal(lag_s, spread_s),
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("seed", range(5))
def test_two_sources_in_one_direction_stand_out_from_scattered_earthquakes(seed):
    random = np.random.default_rng(seed)
    background = scattered(random, 500, 0, 50, spread_deg=180, spread_s=20)
    found = background + scattered(random, 40, 359, 30) + scattered(random, 20, 1, 37)
    lags_s = [np.median([signal.lag_s for signal in group]) for group in clusters(found, 3)]
    assert lags_s == pytest.approx([30, 37], abs=0.5)


def test_too_few_events_are_no_source():
    assert clusters([], 3) == clusters(scattered(np.random.default_rng(0), 2, 90, 20), 3) == []


def test_real_kiruna_events_become_a_draft_that_then_identifies_them(cli, shared, tmp_path):
    folder = shared / "recordings" / "arces_2019"
    array = ("--inventory", folder / "stations.csv", "--array", "ARCES", "--json")
    replay = ("replay", folder / "waveforms.mseed", *array)
    assert cli(*replay, "--state", tmp_path / "state").status == 0
    discover = ("discover", tmp_path / "state", *array, "--out", tmp_path / "drafts")

    (source,) = cli(*discover).rows
    (draft,) = load_templates([tmp_path / "drafts"])
    away_km = draft.place.path_to(KIRUNA)[0]
    named = {
        row["id"]
        for row in cli(*replay, "--templates", tmp_path / "drafts").rows
        if row.get("site")
    }
    assert away_km < 60
    assert len(named) >= source["events"] >= 3
    assert cli(*discover).rows[0]["site"] == "new-2"
