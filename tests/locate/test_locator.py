import math
from dataclasses import replace

import numpy as np
import pytest

from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.core.time import ns
from arrayd.locate.corrections import StationCorrections
from arrayd.locate.locator import is_teleseism, locate
from arrayd.locate.misfit import TIME_ERROR_FACTORS
from arrayd.locate.observations import Observation
from arrayd.locate.traveltimes import TravelTimes

TIMES = TravelTimes(load_velocity_model())
ARRAYS = {
    "ARCES": Place(69.535, 25.506),
    "Apatity": Place(67.606, 32.992),
    "FINES": Place(61.444, 26.077),
    "SPITS": Place(78.178, 16.370),
}
KOVDOR = Place(67.557, 30.425)
ORIGIN = ns(1.6e9)


def exact(source, phases, arrays=ARRAYS, times=TIMES, aimed=True):
    """Simulated arrivals with no error. `phases` holds "ARRAY.phase" words."""
    observations = []
    for word in phases.split():
        name, phase = word.split(".")
        distance_km, backazimuth_deg = arrays[name].path_to(source)
        seen = Observation(name, arrays[name], phase, ORIGIN + ns(times.time_s(phase, distance_km)))
        if aimed:
            slowness = times.slowness_s_km(phase, distance_km)
            seen = replace(seen, backazimuth_deg=backazimuth_deg, slowness_s_km=slowness)
        observations.append(seen)
    return observations


def miss_km(observations, source=KOVDOR, times=TIMES, **options):
    return locate(observations, times, **options).place.path_to(source)[0]


def holds(found, source):
    distance_km, azimuth_deg = found.place.path_to(source)
    turn = math.radians(azimuth_deg - found.ellipse_km.azimuth_deg)
    along, across = distance_km * math.cos(turn), distance_km * math.sin(turn)
    return math.hypot(along / found.ellipse_km.major, across / found.ellipse_km.minor) <= 1


@pytest.mark.parametrize(
    "phases",
    [
        "ARCES.Pn ARCES.Sn",
        "ARCES.Pn ARCES.Lg",
        "ARCES.Pn ARCES.Pg",
        "ARCES.Sn ARCES.Lg",
        "ARCES.P ARCES.S",
        "Apatity.Pg Apatity.I",
        "ARCES.Pn Apatity.Pg",
        "ARCES.Lg Apatity.Lg",
        "ARCES.I Apatity.I",
        "SPITS.Pn SPITS.Sn FINES.Pn",
    ],
)
def test_exact_arrivals_give_the_source_back(phases):
    found = locate(exact(KOVDOR, phases), TIMES)
    assert found.place.path_to(KOVDOR)[0] < 0.3
    assert abs(found.origin_time - ORIGIN) < ns(0.1)


@pytest.mark.parametrize(
    "phases",
    ["ARCES.P Apatity.P FINES.P SPITS.P", "ARCES.Pn ARCES.Sn Apatity.Pg Apatity.Lg FINES.Pn"],
)
def test_times_alone_will_do_at_three_stations(phases):
    assert miss_km(exact(KOVDOR, phases, aimed=False)) < 0.3


@pytest.mark.parametrize("centre", [Place(-17.0, 179.9), Place(89.5, 10.0), Place(-78.1, -84.0)])
def test_the_date_line_and_the_poles_are_no_different(centre):
    arrays = {"A": centre, "B": centre.moved(250, 100)}
    source = centre.moved(300, 20)
    assert miss_km(exact(source, "A.Pn A.Sn B.Pn", arrays), source) < 0.1


def test_a_source_next_to_a_tiny_array_is_located_to_metres():
    source = ARRAYS["ARCES"].moved(0.4, 250)
    precise = [replace(seen, time_error_s=0.001) for seen in exact(source, "ARCES.Pg ARCES.Sg")]
    assert miss_km(precise, source) < 0.002


def test_the_khibiny_law_locates_its_own_mines():
    times, mine = TravelTimes(load_velocity_model("khibiny")), Place(67.670, 33.729)
    observations = exact(mine, "Apatity.P Apatity.S", times=times)
    assert miss_km(observations, mine, times) < 0.05 < 0.5 < miss_km(observations, mine)


FULL = "ARCES.Pn ARCES.Sn ARCES.Lg Apatity.Pg Apatity.Lg FINES.Pn"


@pytest.mark.parametrize("index", range(6))
@pytest.mark.parametrize("fault", ["late", "early", "turned", "named"])
def test_any_one_wrong_arrival_hardly_moves_the_location(index, fault):
    observations = exact(KOVDOR, FULL)
    seen = observations[index]
    observations[index] = {
        "late": replace(seen, time=seen.time + ns(45)),
        "early": replace(seen, time=seen.time - ns(60)),
        "turned": replace(seen, backazimuth_deg=seen.backazimuth_deg + 170),
        "named": replace(seen, phase={"P": "Sn", "S": "Pg", "L": "Pn"}[seen.phase[0]]),
    }[fault]
    assert miss_km(observations) < 1.5


def test_a_wrong_label_is_mended_and_a_wrong_time_set_aside():
    observations = exact(KOVDOR, "ARCES.Pn ARCES.Lg Apatity.Pg Apatity.Lg FINES.Pn")
    observations[1] = replace(observations[1], phase="Sn")
    observations[4] = replace(observations[4], time=observations[4].time - ns(30))
    residuals = locate(observations, TIMES).residuals
    assert (residuals[1].phase, residuals[1].time_weight) == ("Lg", 1.0)
    assert (round(residuals[4].time_s), residuals[4].time_weight) == (-30, 0.0)


def test_a_vague_measurement_weighs_less():
    first, second = exact(KOVDOR, "ARCES.Pn ARCES.Sn")
    second = replace(second, backazimuth_deg=second.backazimuth_deg + 8)
    assert miss_km([first, second]) > 15
    assert miss_km([first, replace(second, backazimuth_error_deg=40.0)]) < 2


@pytest.mark.parametrize(
    ("phases", "aimed"),
    [("ARCES.Pn", True), ("ARCES.Pn ARCES.Sn ARCES.Lg", False), ("ARCES.Pn ARCES.Pn", True)],
)
def test_too_little_fixes_no_place(phases, aimed):
    assert locate(exact(KOVDOR, phases, aimed=aimed), TIMES) is None


def test_a_teleseism_is_never_located_as_regional():
    steep = [replace(o, slowness_s_km=0.06) for o in exact(KOVDOR, "ARCES.P Apatity.P FINES.P")]
    assert is_teleseism(steep) and locate(steep, TIMES) is None
    assert not is_teleseism([steep[0], *exact(KOVDOR, "ARCES.Sn")])


def test_station_corrections_follow_the_source():
    def delay_s(place):
        return 2.0 + 1.5 * (place.latitude - KOVDOR.latitude)

    nodes = [Place(66.5 + 0.1 * i, 28 + 0.25 * j) for i in range(20) for j in range(20)]
    table = StationCorrections(
        {("ARCES", "S"): [(n.latitude, n.longitude, delay_s(n)) for n in nodes]}
    )
    p_wave, s_wave = exact(KOVDOR, "ARCES.Pn ARCES.Sn")
    observations = [p_wave, replace(s_wave, time=s_wave.time + ns(2.0))]
    assert miss_km(observations) > 15
    assert miss_km(observations, corrections=table) < 0.6
    assert table("ARCES", "Sn", Place(60.0, 20.0)) == table("ARCES", "Pn", KOVDOR) == 0.0


@pytest.mark.parametrize("arrays", [("ARCES",), ("ARCES", "Apatity")])
def test_the_95_percent_ellipses_hold_the_truth_of_200_simulated_events(arrays):
    """The simulated Earth departs from the model by the errors that the model states."""
    random, errors, held = np.random.default_rng(5), TIMES.model.errors, 0
    for _ in range(200):
        source = ARRAYS["ARCES"].moved(random.uniform(60, 700), random.uniform(0, 360))
        observations = []
        for name in arrays:
            distance_km = ARRAYS[name].path_to(source)[0]
            words = " ".join(f"{name}.{TIMES.first(wave, distance_km)}" for wave in "PS")
            bias_deg = random.normal(0, errors.backazimuth_deg)
            for seen in exact(source, words):
                share = errors.time_percent / 100 * TIME_ERROR_FACTORS.get(seen.phase, 1.0)
                late = random.normal(0, share) * (seen.time - ORIGIN) + ns(random.normal(0, 0.3))
                turn_deg = bias_deg + random.normal(0, seen.backazimuth_error_deg)
                slowness = seen.slowness_s_km * random.normal(1, 0.1) + random.normal(0, 0.01)
                observations.append(
                    replace(
                        seen,
                        time=seen.time + round(late),
                        backazimuth_deg=seen.backazimuth_deg + turn_deg,
                        slowness_s_km=slowness,
                    )
                )
        found = locate(observations, TIMES)
        held += found is not None and holds(found, source)
    print(f"{len(arrays)} arrays: {held / 2:.1f}% of the 95% ellipses hold the truth")
    assert 180 <= held <= 196
