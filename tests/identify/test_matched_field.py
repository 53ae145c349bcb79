from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import ns
from arrayd.identify.match_detector import MatchDetector
from arrayd.identify.matchers import WaveformMatchers
from arrayd.simulate.demo import DEMO_START, KIRUNA, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from benchmarks import matched_field as made
from benchmarks.matched_field import MINES, Blasts, templates_of

THREE = {name: MINES[name] for name in ("kh1", "kh3", "kh4")}
EQUAL = dict.fromkeys(THREE, 1 / 3)


@pytest.fixture(scope="module")
def study():
    return Blasts.of(THREE, 12, seed=1).study()


@pytest.fixture(scope="module")
def strong():
    return list(Blasts.of(THREE, 1, seed=4, snr=(10, 20)).cuts())


def matchers(study, block):
    return WaveformMatchers(templates_of(study, MINES), block.geometry, block.rate_hz)


def weighed(study, blasts):
    judge = WaveformMatchers(templates_of(study, MINES), blasts.scene.geometry, 40.0)
    return [(name, judge.weigh(cut, t, EQUAL).candidates) for name, t, cut in blasts.cuts()]


@pytest.mark.parametrize("snr", [(0.6, 1.5), (2, 30)])
def test_probabilities_claim_no_more_than_is_right(study, snr):
    found = [(name, c) for name, c in weighed(study, Blasts.of(THREE, 15, 2, snr)) if c]
    right = np.mean([name == next(iter(candidates)) for name, candidates in found])
    claimed = np.mean([max(candidates.values()) for _, candidates in found])
    assert len(found) >= 40 and right >= claimed - 0.05 and right >= (0.95 if snr[0] > 1 else 0.6)
    assert all(sum(candidates.values()) == pytest.approx(1) for _, candidates in found)


def test_blasts_of_a_mine_50_km_away_go_to_none(study):
    found = weighed(study, Blasts.of({"ol1": MINES["ol1"]}, 8, 3, (4, 30)))
    assert [candidates for _, candidates in found] == [{}] * 8


def test_a_site_with_no_calibration_keeps_its_share(study, strong):
    name, onset, cut = strong[0]
    found = matchers(study, cut).weigh(cut, onset, {"kh1": 0.3, "kh3": 0.3, "kh6": 0.4})
    assert found.candidates["kh6"] == pytest.approx(0.4) and found.candidates[name] > 0.55


def test_noise_or_a_gap_says_nothing_against_a_site(study, strong):
    _, onset, cut = strong[0]
    quiet = Scene(arces(), 40.0).block(cut.start, cut.end)
    found = matchers(study, cut).weigh(quiet, onset, EQUAL)
    assert found.checks[0].passed and "too weak" in found.checks[0].text
    assert found.candidates == pytest.approx(EQUAL, abs=0.15)
    found = matchers(study, cut).weigh(cut.cut(cut.start, onset), onset, EQUAL)
    assert found.candidates == pytest.approx(EQUAL) and not found.checks


def test_a_calibration_survives_dead_removed_added_and_reordered_sensors(study, strong):
    for name, onset, cut in strong:
        sensors = list(cut.geometry.sensors[:3:-1])
        sensors[0] = replace(sensors[0], id="SY.NEW..BHZ")
        data = cut.data[:3:-1].copy()
        data[5], data[6] = np.nan, 0.0
        changed = replace(cut, geometry=ArrayGeometry("ARCES", tuple(sensors)), data=data)
        found = matchers(study, changed).weigh(changed, onset, EQUAL)
        assert found.candidates[name] > 0.9 and found.details["matched_field"][name].sensors == 18


def test_a_calibration_serves_a_lower_rate_in_the_bands_that_are_left(study):
    blasts = Blasts.of(THREE, 1, seed=4, snr=(10, 20))
    for name, onset, cut in blasts.cuts():
        spectra = np.fft.rfft(cut.samples(cut.first // 2 * 2 + 2, cut.first // 2 * 2 + 1282).data)
        data = np.fft.irfft(spectra[:, :321]).astype(np.float32)
        slow = replace(cut, rate_hz=20.0, first=cut.first // 2 + 1, data=data)
        assert next(iter(matchers(study, slow).weigh(slow, onset, EQUAL).candidates)) == name


def test_a_calibration_that_cannot_be_used_says_why(study, caplog):
    template: SiteTemplate = templates_of(study, MINES)[0]
    geometry = Scene(arces(), 40.0).geometry
    assert (
        not WaveformMatchers([template], replace(geometry, name="Apatity"), 40.0)
        and not caplog.text
    )
    assert not WaveformMatchers([template], geometry, 5.0) and "what 5 Hz allows" in caplog.text


def detections(judge, *blocks):
    detector = MatchDetector(judge)
    return [found for block in blocks for found in detector.feed(block)] + detector.finish()


@pytest.fixture(scope="module")
def stream():
    """A weak blast and a strong one with all its phases, then a huge one from elsewhere."""
    bias = {"Pn": made.bias_of("kh3")}
    sources = [
        Blast(MINES["kh3"], DEMO_START + ns(150), snr=1.5, bias=bias),
        Blast(MINES["kh3"], DEMO_START + ns(400), snr=50, bias=bias),
        Blast(KIRUNA, DEMO_START + ns(700), snr=500),
    ]
    scene = Scene(arces(), 40.0, sources, seed=9, span=(DEMO_START, DEMO_START + ns(1000)))
    return scene.block(), [scene.arrivals(source)["Pn"].time for source in sources[:2]]


def test_the_beam_detects_each_blast_of_its_sites_once_and_nothing_else(study, stream):
    block, onsets = stream
    found = detections(matchers(study, block), block)
    assert [detection.time for detection in found] == pytest.approx(onsets, abs=ns(1), rel=0)
    assert found[1].detector == "matched_field:kh3"


def test_the_beam_does_not_depend_on_the_cuts_or_on_more_than_it_declares(study, stream):
    block, _ = stream
    judge = matchers(study, block)
    found = detections(judge, block)
    pieces = pairwise([*range(block.first, block.stop, 173), block.stop])
    assert detections(judge, *(block.samples(*piece) for piece in pieces)) == found
    detector, time = MatchDetector(judge), found[1].time
    span = (time - ns(detector.memory_s), time + ns(detector.lookahead_s))
    assert detector.feed(block.cut(*span)) == [found[1]]


def test_on_real_data_the_beam_finds_kirunas_events_that_it_was_not_made_from(shared):
    recording, onsets = made.kiruna()
    templates = templates_of(made.kiruna_study(recording, onsets[:3]), {"kiruna": KIRUNA})
    block = recording.cut(recording.start, recording.end)
    found = detections(WaveformMatchers(templates, block.geometry, block.rate_hz), block)
    known = [*onsets, *made.WEAKER_KIRUNA]
    near = np.abs(np.subtract.outer([detection.time for detection in found], known)) < ns(3)
    assert near.any(axis=0)[:5].all() and near.any(axis=0).sum() >= 7
    assert (~near.any(axis=1)).sum() <= 1
