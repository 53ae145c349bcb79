"""Real recordings against their answers: the scorecard's figures, each with a small margin."""

import csv
from statistics import median

import pytest

import arrayd
from arrayd.config.shipped import shipped
from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.core.messages import from_message
from arrayd.core.time import ns, parse_time
from arrayd.evaluate.comparison import compare
from arrayd.evaluate.scores import summary
from arrayd.locate.traveltimes import TravelTimes
from benchmarks import scorecard


def values(figures):
    return {figure.name: figure.value for figure in figures}


def plain_count(listed, events):
    """Each earthquake takes the event whose named pick is nearest its P, if that is before Lg."""
    picks = [
        (parse_time(phase["time"]), event)
        for event in events
        for phase in event.phases
        if not phase["phase"].endswith("x")
    ]
    taken, errors_km = set(), []
    for row in listed:
        p, origin = parse_time(row["predicted_p"]), parse_time(row["origin_time"])
        time, event = min(picks, key=lambda pick: abs(pick[0] - p))
        if -ns(8) < time - p < p - origin + ns(8) and event.id not in taken:
            taken.add(event.id)
            if event.latitude is not None:
                place = Place(float(row["latitude"]), float(row["longitude"]))
                errors_km.append(place.path_to(Place(event.latitude, event.longitude))[0])
    return len(taken), errors_km


@pytest.mark.timeout(600)
def test_pom_is_scored_as_a_plain_count_has_it_and_keeps_its_figures(shared, tmp_path):
    folder = shared / "recordings" / "pom_2015"
    messages = arrayd.replay(folder / "waveforms", folder / "stations.csv", state=tmp_path)
    events = [message for message in messages if message.topic.startswith("event.")]
    with (folder / "catalogue.csv").open() as file:
        listed = list(csv.DictReader(file))
    found, errors_km = plain_count(listed, events)
    rows = compare(tmp_path, folder / "catalogue.csv", TravelTimes(load_velocity_model())).rows
    total = summary(rows)
    assert total["reference_events"] == len(listed) == total["matched"] + total["missed"]
    assert total["matched"] + total["extra"] + sum(len(r.pieces) for r in rows) == len(events)
    print(total, found, len(errors_km), median(errors_km))
    assert total["matched"] == pytest.approx(found, rel=0.02)
    assert total["median_error_km"] == pytest.approx(median(errors_km), rel=0.04)
    figures = values(scorecard.pom(rows, list(map(from_message, events))))
    for days, inside in (("all days", 88), ("days not tuned on", 82)):
        assert figures[f"pom_2015, {days}: located"] >= 78
        assert figures[f"pom_2015, {days}: median error"] <= 54
        assert figures[f"pom_2015, {days}: in their ellipse"] >= inside
        assert figures[f"pom_2015, {days}: split"] <= 2
        assert figures[f"pom_2015, {days}: first P called S"] <= 5
        assert figures[f"pom_2015, {days}: teleseisms"] <= 1
    # Most are aftershocks that the catalogue lacks, in the minute before a listed one.
    assert figures["pom_2015: events not in the catalogue"] <= 16


def test_the_large_array_has_its_two_events_and_no_others(shared):
    count, *errors_km = values(scorecard.noa()).values()
    assert count == 2 and max(errors_km) <= 15


def test_lone_stations_keep_their_events(shared):
    assert next(scorecard.lone_stations()).value >= 2


def test_the_weak_kiruna_blast_is_explained_phase_by_phase(shared, cli):
    folder = shared / "recordings" / "arces_2019"
    given = folder / "waveforms.mseed", "--inventory", folder / "stations.csv"
    asked = "--site", "kiruna", "--time", "2019-01-01T00:29:45", "--json"
    (event,) = cli("explain", *given, "--templates", shipped("templates"), *asked).rows
    phases = {phase["phase"]: phase for phase in event["phases"]}
    assert event["site"] == "kiruna" and {"Pn", "Sn", "Lg"} == phases.keys()
    assert all(phase["checks"] and phase["snr"] and phase["rel_power"] for phase in phases.values())
    # The S that was detected, at 00:31:01, is its Lg: the first onsets come 5 s earlier.
    assert abs(parse_time(phases["Lg"]["time"]) - parse_time("2019-01-01T00:31:01")) < ns(1)
    assert (event["status"], event["needs_review"]) == ("likely", True)
