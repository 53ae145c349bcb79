"""The 391 confirmed Kola blasts, each scored by templates made without its month."""

import numpy as np
import pytest

from arrayd.calibrate.events import gather
from arrayd.calibrate.learn import learn
from arrayd.calibrate.score import Scorer, accuracy, cross_validate
from arrayd.calibrate.tables import read_entries, read_sites
from arrayd.calibrate.truth import Setting
from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.core.slowness import Slowness
from arrayd.core.time import iso

SITES = {s.site: s for s in read_sites(shipped("tables", "sites.csv")) if "Moscow" in s.timezone}


@pytest.fixture(scope="module")
def blasts(view):
    entries = read_entries([shipped("tables", "events", "kola_blasts_arces.csv")], Setting((2, 5)))
    events, left_out = gather(entries, list(SITES.values()), view, ())
    assert (len(events), left_out) == (391, [])
    return events


@pytest.fixture(scope="module")
def held_out(blasts, view):
    """Each blast's site, f-k reading and time, with a scorer that has not seen its month."""
    cases = []
    for month in sorted({iso(blast.origin_time)[:7] for blast in blasts}):
        others = [blast for blast in blasts if not iso(blast.origin_time).startswith(month)]
        scorer = Scorer(learn(list(SITES.values()), others, view).sites, view)
        cases += [
            (SITES[blast.site], blast.first_p.readings[0], blast.first_p.time, scorer)
            for blast in blasts
            if iso(blast.origin_time).startswith(month)
        ]
    return cases


@pytest.fixture(scope="module")
def verdicts(held_out):
    """Each blast's site and score, by whether blasting hours count."""
    return {
        schedule: [
            (site, scorer.score(seen.slowness, time=time if schedule else None, snr=seen.snr))
            for site, seen, time, scorer in held_out
        ]
        for schedule in (False, True)
    }


def test_slowness_names_the_district_and_hours_help_with_the_mine(verdicts):
    plain, timed = accuracy(verdicts[False]), accuracy(verdicts[True])
    print(f"\nSlowness and size. {plain}\nWith the schedule. {timed}")
    assert min(plain.right_group, timed.right_group) >= 0.95
    assert plain.right_site >= 0.64
    assert timed.right_site >= 0.75
    assert 0.92 <= plain.within_bounds <= 0.98


def test_command_reports_the_same_cross_validation(verdicts, blasts, view):
    validation = cross_validate(list(SITES.values()), blasts, view)
    assert validation.scheme == "leaving out a month at a time"
    assert validation.with_schedule == accuracy(verdicts[True])


@pytest.mark.parametrize("schedule", [False, True])
def test_stated_probabilities_are_within_a_tenth_of_the_observed_frequencies(verdicts, schedule):
    stated, right = np.array(
        [
            (probability, name == site.site)
            for site, score in verdicts[schedule]
            for name, probability in score.candidates.items()
        ]
    ).T
    fifth = np.minimum(stated * 5, 4).astype(int)
    gaps = [abs(stated[fifth == k].mean() - right[fifth == k].mean()) for k in range(5)]
    print(f"\nHours {schedule}: the largest gap in a fifth of the probabilities is {max(gaps):.3f}")
    assert max(gaps) <= 0.1


def test_hours_change_no_acceptance_and_favour_only_accepted_sites(verdicts):
    for (_, plain), (_, timed) in zip(verdicts[False], verdicts[True], strict=True):
        assert set(timed.accepted) == set(plain.accepted)
        assert timed.site in (timed.accepted or [plain.site])


@pytest.mark.parametrize("turn_deg", [60, -60, 180])
def test_no_kola_site_accepts_a_blast_whose_azimuth_is_turned(held_out, view, turn_deg):
    as_shipped = Scorer(load_templates([shipped("templates")]), view)
    for _, seen, _, scorer in held_out:
        slowness = seen.slowness
        turned = Slowness.from_direction(
            slowness.backazimuth_deg + turn_deg, slowness.velocity_km_s
        )
        assert not scorer.score(turned).accepted
        assert not SITES.keys() & as_shipped.score(turned).accepted


def test_templates_from_the_first_months_hold_for_the_later_ones(blasts, view):
    scorer = Scorer(learn(list(SITES.values()), blasts[:229], view).sites, view)
    later = accuracy(
        (SITES[blast.site], scorer.score(blast.first_p.readings[0].slowness))
        for blast in blasts[229:]
    )
    print(f"\nOctober to January, tested on February to April. {later}")
    assert later.right_group >= 0.95
    assert later.within_bounds >= 0.92
