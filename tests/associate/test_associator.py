"""The associator on lists of detections, which are simulated unless a table is named."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from arrayd.associate.associator import Associator
from arrayd.config.processing import AssociationSettings, MagnitudeSettings
from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.core.messages import to_message
from arrayd.core.records import Detection, content_id
from arrayd.core.time import ns, parse_time
from arrayd.events.location import EventLocator
from arrayd.events.magnitude import MagnitudeMeter
from arrayd.events.table import EventTable
from arrayd.locate.traveltimes import TravelTimes

TIMES = TravelTimes(load_velocity_model())
ARRAYS = {"ARA0": Place(69.5349, 25.5059), "APA0": Place(67.60615, 32.99229)}
ARRAYS["air"] = ARRAYS["APA0"]
KOVDOR, KIROVSK = Place(67.557, 30.425), Place(67.670, 33.729)
T0 = parse_time("2020-06-01T10:00:00Z")


def detection(after_s, backazimuth_deg, velocity_km_s, array="ARA0", **more):
    time = T0 + ns(after_s)
    usual = {"time_error_s": 0.2, "slowness_error_s_km": 0.02 / velocity_km_s + 0.002}
    usual |= {"rel_power": 0.7, "f_statistic": 40.0, "fk_quality": 1, "snr": 10.0}
    usual |= {"phase": "P" if velocity_km_s > 5.5 else "S", "band_hz": (2.0, 5.0)}
    return Detection(
        id=content_id(array, time),
        array=array,
        time=time,
        backazimuth_deg=backazimuth_deg % 360,
        velocity_km_s=velocity_km_s,
        **usual | more,
    )


def blast(source, phases, after_s=0.0, array="ARA0", **more):
    km, azimuth = ARRAYS[array].path_to(source)
    return [
        detection(
            after_s + TIMES.time_s(p, km), azimuth, 1 / TIMES.slowness_s_km(p, km), array, **more
        )
        for p in phases.split()
    ]


class Association:
    """The associator with its event table, and no waveforms."""

    def __init__(self, **settings):
        self.associator = Associator(AssociationSettings(**settings), TIMES)
        locator = EventLocator(TIMES, None, lambda *_: None, ARRAYS)
        self.table = EventTable(locator, MagnitudeMeter({}, {}, TIMES, MagnitudeSettings()))
        self.add, self.memory_s = self.associator.add, self.associator.memory_s
        self.lookahead_s = self.associator.lookahead_s

    def advance(self, until):
        events = []
        for solution in self.associator.advance(until):
            self.table.add(solution)
            events += self.table.due(until, 86_400)
        return events


def associate(detections, aperture_km=3.0, **settings):
    """Every revision, in order."""
    associator = Association(**settings)
    for each in detections:
        associator.add(each, ARRAYS[each.array], aperture_km)
    return associator.advance(max((d.time for d in detections), default=T0) + ns(3600))


def standing(events):
    latest = {event.id: event for event in events}.values()
    return sorted((event for event in latest if event.exists), key=lambda e: e.origin_time)


def miss_km(event, source):
    return Place(event.latitude, event.longitude).path_to(source)[0]


def names(event):
    return " ".join(phase.phase for phase in event.phases)


def test_the_finnish_arrivals_with_bare_labels_make_one_event_within_20_km(shared):
    with (shared / "tables" / "finland_gbf_arrivals.csv").open() as file:
        detections = [
            detection(
                (parse_time(row["arrival_time"]) - T0) / 1e9,
                float(row["backazimuth_deg"]),
                float(row["velocity_km_s"]),
                row["station"],
                snr=float(row["snr"]),
            )
            for row in csv.DictReader(file)
        ]
    (event,) = associate(detections)
    off_km = miss_km(event, Place(67.9359, 25.8349))
    print(f"finland_gbf_arrivals.csv, associated: {off_km:.1f} km from Hukkakero")
    assert off_km < 20 and len(event.phases) == 9
    assert (event.topic, event.status, event.needs_review) == ("event.unknown", "unknown", True)


@pytest.mark.parametrize("distance_km", [3, 15, 60, 150, 210, 300, 600, 1100])
def test_the_phases_of_one_source_make_one_event_at_any_distance(distance_km):
    source = ARRAYS["ARA0"].moved(distance_km, 359.0)
    phases = "Pg Lg" if distance_km < 250 else "Pn Pg Sn Lg" if distance_km < 800 else "Pn Sn Lg"
    event = standing(associate(blast(source, phases)))
    assert [names(each) for each in event] in ([phases], ["Pn Lg"])
    assert miss_km(event[0], source) < 0.02 * distance_km


def test_coda_joins_its_event_and_makes_no_other():
    _, azimuth = ARRAYS["ARA0"].path_to(KOVDOR)
    coda = [(55, 3, 6.9), (63, -4, 6.4), (93, 5, 4.1), (108, -3, 3.9), (131, 2, 4.2)]
    weak = [detection(s, azimuth + turn, v, snr=3.0, amplitude=30.0) for s, turn, v in coda]
    events = standing(associate(blast(KOVDOR, "Pn Sn Lg", amplitude=100.0) + weak))
    assert [names(event) for event in events] == ["Pn Px Px Sn Lg Sx Sx Sx"]


@pytest.mark.parametrize("phases", ["Pn Sn", "Pn Lg", "Pn Pg Sn Lg"])
@pytest.mark.parametrize("delay_s", [9, 15, 27, 36])
def test_two_blasts_at_one_mine_stay_apart(phases, delay_s):
    events = standing(associate(blast(KOVDOR, phases) + blast(KOVDOR, phases, delay_s)))
    assert [round((event.origin_time - T0) / 1e9) for event in events] == [0, delay_s]
    assert max(miss_km(event, KOVDOR) for event in events) < 3


def test_a_second_blast_whose_p_is_masked_is_found_by_the_phases_it_repeats():
    first, second = standing(associate(blast(KOVDOR, "Pn Sn Lg") + blast(KOVDOR, "Sn Lg", 33.5)))
    assert (names(first), names(second)) == ("Pn Sn Lg", "Sn Lg")
    assert abs(second.origin_time - T0 - ns(33.5)) < ns(0.2)
    assert "repeats" in second.notes[0]


def test_events_at_once_from_two_sides_stay_apart():
    north = ARRAYS["ARA0"].moved(120, 20)
    events = standing(associate(blast(KOVDOR, "Pn Sn") + blast(north, "Pg Lg", 31)))
    assert miss_km(events[0], KOVDOR) < 2 and miss_km(events[1], north) < 2


def test_a_p_that_lost_its_s_does_not_take_the_next_events():
    (event,) = standing(associate(blast(KOVDOR, "Pn") + blast(KOVDOR, "Pn Sn", 70)))
    assert miss_km(event, KOVDOR) < 2


@pytest.mark.parametrize(("here", "there"), [("Pn", "Pg"), ("Lg", "Lg"), ("Pn Sn", "Pg Lg")])
def test_two_arrays_make_one_event(here, there):
    (event,) = standing(associate(blast(KOVDOR, here) + blast(KOVDOR, there, array="APA0")))
    assert len(event.phases) == len(f"{here} {there}".split())
    assert miss_km(event, KOVDOR) < 2


def test_an_air_wave_joins_its_event_under_the_same_id():
    ground = blast(KIROVSK, "Pg Lg", array="APA0")
    first, second = associate(ground + blast(KIROVSK, "I", 4.0, array="air"))
    assert (first.id, names(first), first.event_type) == (second.id, "Pg Lg", None)
    assert (names(second), second.event_type) == ("Pg Lg I", "explosion")


def test_one_infrasound_array_locates_nothing_but_two_cross_their_bearings():
    assert not associate([detection(20 * i, 65, 0.34, "air") for i in range(20)])
    heard = blast(KOVDOR, "I", array="air") + blast(KOVDOR, "I")
    (event,) = standing(associate(heard, air_distance_km=400))
    assert miss_km(event, KOVDOR) < 5


def test_a_tiny_array_pairs_close_phases_and_sees_no_teleseism():
    high = {"band_hz": (48.0, 96.0), "time_error_s": 0.005}
    near = [detection(0, 170, 6.2, **high), detection(0.6, 171, 3.9, **high)]
    strays = [detection(50, 80, 6.0, **high), detection(75, 80, 3.9, **high)]
    (event,) = associate([*near, *strays, detection(120, 10, 40, **high)], aperture_km=0.09)
    assert miss_km(event, ARRAYS["ARA0"]) < 6


def noise(seed, hours, an_hour, arrays=("ARA0",)):
    """As strong as the detector's false alarms: F times the SNR is 21 to 40."""
    random = np.random.default_rng(seed)
    return [
        detection(
            random.uniform(0, 3600 * hours),
            random.uniform(0, 360),
            1 / (0.4 * np.sqrt(random.uniform(0.001, 1))),
            array,
            snr=(snr := random.uniform(1.2, 4.0)),
            f_statistic=random.uniform(21, 40) / snr,
            slowness_error_s_km=0.01,
            time_error_s=1.0,
        )
        for array in arrays
        for _ in range(hours * an_hour)
    ]


@pytest.mark.parametrize("arrays", [("ARA0",), ("ARA0", "APA0")])
def test_a_day_of_noise_detections_makes_no_event(arrays):
    assert associate(noise(1, 24, 15, arrays)) == []


def test_a_steady_source_of_noise_gives_a_p_no_partner():
    pump = [detection(25 * i, 323, 3.7) for i in range(40)]
    assert associate([*pump, detection(510, 323, 6.5)]) == []


def busy_hour():
    random = np.random.default_rng(2)
    detections = [*noise(3, 1, 10, ("ARA0", "APA0")), detection(1900, 40, 17)]
    for after_s in random.uniform(0, 3000, 14):
        source = ARRAYS["ARA0"].moved(random.uniform(30, 600), random.uniform(90, 200))
        detections += blast(source, "P S", after_s) + blast(source, "P", after_s, "APA0")
    return sorted(detections, key=lambda each: each.time)


def test_results_do_not_depend_on_how_often_it_advances_and_come_within_the_lookahead():
    detections, associator, events = busy_hour(), Association(), []
    step = ns(7.3)
    for until in range(T0, T0 + ns(4200), step):
        for each in detections:
            if until - step <= each.time < until:
                associator.add(each, ARRAYS[each.array], 3.0)
        for event in associator.advance(until):
            assert until - step <= event.origin_time + ns(associator.lookahead_s)
            events.append(event)
    assert events == associate(detections) and len(standing(events)) >= 13
    assert associator.advance(T0 + ns(9000)) == []


@pytest.mark.parametrize("start_s", [700, 1500, 2300])
def test_a_run_that_starts_one_warm_up_earlier_gives_the_same_events(start_s):
    detections, start = busy_hour(), T0 + ns(start_s)
    warm = start - ns(Association().memory_s)
    whole, part = (
        [to_message(event) for event in standing(associate(each)) if event.origin_time >= start]
        for each in (detections, [each for each in detections if each.time >= warm])
    )
    assert whole == part and whole


def test_a_late_array_revises_the_event_even_if_it_saw_it_first():
    associator = Association()
    for each in blast(KOVDOR, "Pn Sn"):
        associator.add(each, ARRAYS["ARA0"])
    (first,) = associator.advance(T0 + ns(700))
    for each in blast(KOVDOR, "Pg Lg", array="APA0"):
        associator.add(each, ARRAYS["APA0"])
    (second,) = associator.advance(T0 + ns(701)) + associator.advance(T0 + ns(9000))
    assert (second.id, names(second)) == (first.id, "Pg Lg Pn Sn")
    assert second.ellipse_km.major < first.ellipse_km.major


@pytest.mark.parametrize("late_s", [700, 6 * 3600])
def test_a_late_array_that_comes_in_pieces_revises_the_same_event(late_s):
    associator = Association()
    for each in blast(KOVDOR, "Pn Sn"):
        associator.add(each, ARRAYS["ARA0"])
    events = associator.advance(T0 + ns(late_s))
    for each in blast(KOVDOR, "Pg Lg", array="APA0"):
        associator.add(each, ARRAYS["APA0"])
        events += associator.advance(T0 + ns(late_s + 1))
    assert [names(event) for event in standing(events)] == ["Pg Lg Pn Sn"]


def test_settings_limit_what_is_reported():
    pair = blast(KOVDOR, "Pn Sn")
    for settings in ({"enabled": False}, {"min_phases": 3}, {"max_distance_km": 150}):
        assert associate(pair, **settings) == []
    assert associate([pair[0], replace(pair[1], backazimuth_deg=float("nan"))]) == []


def test_a_repeat_may_show_a_phase_that_the_first_blast_did_not():
    second = blast(KOVDOR, "Pg Lg", 11, amplitude=40.0)
    events = standing(associate(blast(KOVDOR, "Pn Sn Lg", amplitude=100.0) + second))
    assert [names(event) for event in events] == ["Pn Sn Lg", "Pg Lg"]
    assert miss_km(events[1], KOVDOR) < 3
