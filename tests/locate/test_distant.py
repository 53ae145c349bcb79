"""The ak135 table against TauP, and the worldwide locator on real and simulated arrivals."""

from functools import cache

import numpy as np
import pytest
from obspy.taup import TauPyModel

from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.core.time import ns
from arrayd.locate import globe
from arrayd.locate.ak135 import ak135
from arrayd.locate.anywhere import locate_anywhere
from arrayd.locate.observations import Observation
from arrayd.locate.traveltimes import TravelTimes
from docs.generate.ak135 import RAYS

TIMES, TAUP = TravelTimes(load_velocity_model()), TauPyModel("ak135")
SOURCE = Place(-20.0, -179.5)


def test_the_table_agrees_with_taup_between_its_nodes():
    errors = []
    for depth_km, distance_deg in ((5, 27.3), (62, 51.2), (230, 88.1), (580, 148.4), (430, 135.3)):
        times = ak135().at(depth_km, distance_deg)[0]
        for phase, time_s in zip(ak135().phases, times, strict=True):
            if np.isfinite(time_s):
                rays = TAUP.get_travel_times(depth_km, distance_deg, RAYS[phase])
                errors.append(abs(time_s - rays[-1 if phase == "PKPab" else 0].time))
    print(f"ak135: {len(errors)} times, within {max(errors):.2f} s of TauP")
    assert len(errors) > 40 and max(errors) < 0.2


@cache
def simulated(depth_km, phases, distances_deg=(24, 33, 47, 55, 68, 75, 90, 130)):
    seen = []
    for i, distance_deg in enumerate(distances_deg):
        place = globe.place_at(globe.moved(globe.vector_of(SOURCE), distance_deg, 137.5 * i))
        for phase in phases.split():
            rays = ["PKIKP"] if distance_deg > 120 and phase == "P" else [phase]
            for ray in TAUP.get_travel_times(depth_km, distance_deg, rays)[:1]:
                seen.append(Observation(f"S{i}", place, phase, ns(1e9 + ray.time)))
    return seen


@pytest.mark.parametrize(("depth_km", "phases"), [(560, "P pP"), (90, "P pP"), (300, "P PcP S")])
def test_later_phases_give_the_depth(depth_km, phases):
    origin = locate_anywhere(simulated(depth_km, phases), TIMES)
    found = origin.location
    assert origin.teleseism and not origin.doubt and found.place.path_to(SOURCE)[0] < 10
    assert abs(found.depth_km - depth_km) < min(8, 2 * found.depth_error_km)


def test_first_arrivals_from_afar_leave_the_depth_at_the_surface_or_where_it_is_put():
    seen = simulated(10, "P", (40, 47, 55, 60, 68))
    free, held = (locate_anywhere(seen, TIMES, km).location for km in (None, 400))
    assert (free.depth_km, free.depth_error_km, held.depth_km) == (0, None, 400)
    assert free.place.path_to(SOURCE)[0] < 10


def shifted(observations, seconds):
    pairs = zip(observations, seconds, strict=False)
    return [Observation(o.array, o.place, o.phase, o.time + ns(s)) for o, s in pairs]


def test_one_wrong_time_is_set_aside_and_times_at_random_are_refused_or_doubted():
    seen = simulated(10, "P")
    origin = locate_anywhere(shifted(seen, [0, 60, *[0] * 6]), TIMES)
    assert origin.location.place.path_to(SOURCE)[0] < 10 and not origin.doubt
    assert [r.time_weight for r in origin.location.residuals].count(0) == 1
    garbled = locate_anywhere(shifted(seen, np.random.default_rng(2).uniform(-300, 300, 8)), TIMES)
    assert "contradict" in garbled.doubt


def test_steep_waves_at_most_of_three_stations_get_no_regional_origin():
    """Rounded readings of the IDC, whose times alone also fit Pg from 1,900 km."""
    readings = (
        ("STKA", Place(-31.88, 141.60), 0.0, 0.6, 107, 83, 0.124, 0.103),
        ("WRA", Place(-19.94, 134.34), 46.4, 0.7, 93, 1, 0.063, 0.002),
        ("ASAR", Place(-23.67, 133.91), 48.8, 0.1, 88, 2, 0.073, 0.003),
    )
    seen = [Observation(name, at, "P", ns(1e9 + s), *rest) for name, at, s, *rest in readings]
    origin = locate_anywhere(seen, TIMES)
    assert origin.teleseism
    assert not origin.location or max(r.distance_km for r in origin.location.residuals) > 2000


def test_the_molucca_arrivals_locate_near_hyposats_answer(cli, shared):
    arrivals, stations = (
        shared / "tables" / f"molucca_1996_{n}.csv" for n in ("arrivals", "stations")
    )
    (row,) = cli("locate", arrivals, "--inventory", stations, "--json").rows
    miss_km = Place(row["latitude"], row["longitude"]).path_to(Place(1.32, 126.29))[0]
    print(f"molucca_1996: {miss_km:.1f} km from Hyposat, {row['depth_km']} km deep")
    assert miss_km < 50 and row["teleseism"] and row["depth_error_km"] and not row["doubt"]
    assert {phase["phase"] for phase in row["phases"]} == {"P", "S", "PcP", "Pdiff", "PKPdf"}
