"""Matched fields and masters inside the engine, on simulated mines 5 km apart."""

from itertools import pairwise

import numpy as np
import pytest

from arrayd.calibrate.matched_field.update import calibrate_fields
from arrayd.config.processing import Processing
from arrayd.core.geometry import Place
from arrayd.core.messages import to_message
from arrayd.core.records import Detection, Event
from arrayd.core.time import NS, ns
from arrayd.engine.engine import Engine
from arrayd.identify.correlation import cut_master
from arrayd.simulate.demo import DEMO_START, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, Ripple
from benchmarks.matched_field import model_slowness, templates_of

PLACES = {"east": Place(67.57, 30.48), "west": Place(67.55, 30.37)}
STRANGER = Place(67.58, 30.36)
START = DEMO_START + ns(86_400)


def blast(place, origin, snr, **more):
    return Blast(place, origin, snr=snr, scattering=0.6, **more)


def repeat(origin, snr):
    return blast(PLACES["west"], origin, snr, ripple=Ripple(1), repeatability=0.95)


@pytest.fixture(scope="module")
def templates():
    names = list(PLACES) * 5
    only_p = {"Pg": 0, "Sn": 0, "Lg": 0}
    sources = [
        blast(PLACES[name], DEMO_START + ns(200 * n), 15, strengths=only_p)
        for n, name in enumerate(names)
    ]
    chosen = repeat(DEMO_START + ns(3000), 30)
    scene = Scene(arces(), 40.0, [*sources, chosen])
    arrivals = [(n, scene.arrivals(s)["Pn"].time) for n, s in zip(names, sources, strict=True)]
    model = {name: model_slowness(scene.geometry.reference, p) for name, p in PLACES.items()}
    study = calibrate_fields(scene.block, scene.geometry, 40.0, arrivals, model)
    onset = scene.arrivals(chosen)["Pn"].time
    master = cut_master(scene.block(onset - ns(20), onset + ns(20)), onset - ns(1), 15, (2, 8))
    east, west = (t.model_copy(update={"group": "kovdor"}) for t in templates_of(study, PLACES))
    return [east, west.model_copy(update={"masters": (master,)})]


@pytest.fixture(scope="module")
def scene():
    sources = [
        blast(PLACES["east"], START + ns(150), 12),
        blast(PLACES["west"], START + ns(400), 12),
        blast(STRANGER, START + ns(650), 12),
        repeat(START + ns(900), 8),
        repeat(START + ns(1150), 0.55),
    ]
    return Scene(arces(), 40.0, sources, seed=5, span=(START, START + ns(1400)))


def run(templates, blocks):
    engine = Engine(Processing(), templates, ["ARCES"])
    return [result for block in blocks for result in engine.feed([block])] + engine.finish()


@pytest.fixture(scope="module")
def results(templates, scene):
    return run(templates, [scene.block()])


def event_of(results, source):
    events = (r for r in results if isinstance(r, Event))
    (event,) = (e for e in events if abs(e.origin_time - source.origin_time) < ns(100))
    return event


def test_the_matched_field_tells_neighbouring_mines_apart(results, scene):
    for source, site in zip(scene.sources, PLACES, strict=False):
        event = event_of(results, source)
        assert (event.site, event.status) == (site, "identified")
        assert event.candidates[site] > 0.75  # five events a site cannot vouch for much more
        assert set(to_message(event).details["matched_field"]["ARCES"]) == set(PLACES)


def test_a_blast_that_matches_no_site_is_given_to_none_and_says_why(results, scene):
    event = event_of(results, scene.sources[2])
    assert (event.site, event.status, event.candidates) == (None, "unknown", {})
    assert event.needs_review
    (check,) = (check for check in event.checks if check.name == "matched_field")
    assert not check.passed and check.value < check.bound


def test_a_repeat_of_a_master_shows_its_correlation_and_size(results, scene):
    event = event_of(results, scene.sources[3])
    match = event.details.correlation["ARCES"]
    assert event.site == "west" and match.correlation > match.chance
    assert match.relative_magnitude == pytest.approx(np.log10(8 / 30), abs=0.15)


def test_each_first_p_gives_one_detection_and_only_the_weakest_needs_a_signature(results, scene):
    detections = [result for result in results if isinstance(result, Detection)]
    for source in scene.sources:
        onset = scene.arrivals(source)["Pn"].time
        (found,) = (d for d in detections if abs(d.time - onset) < ns(3))
        assert (found.detector == "correlation:west") == (source is scene.sources[-1])
    assert sum(":" in detection.detector for detection in detections) == 1


def test_live_packets_give_what_a_replay_gives(templates, scene, results):
    whole = scene.block()
    edges = np.sort(np.random.default_rng(1).choice(np.arange(whole.first, whole.stop), 300))
    spans = pairwise([whole.first, *edges.tolist(), whole.stop])
    live = run(templates, [whole.samples(first, stop) for first, stop in spans if first < stop])
    assert {r.id: r for r in live} == {r.id: r for r in results}


def test_a_run_that_starts_one_memory_earlier_gives_the_same(templates, scene):
    engine = Engine(Processing(), templates, ["ARCES"])
    engine.prepare(scene.geometry, 40.0)
    cut = START + ns(1100)
    runs = [
        run(templates, [scene.block(cut - ns(engine.memory_s) - more * NS, scene.end)])
        for more in (0, 137)
    ]
    late = [[r for r in each if isinstance(r, Detection) and r.time >= cut] for each in runs]
    assert late[0] == late[1] and any(":" in detection.detector for detection in late[0])
