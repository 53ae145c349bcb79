from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_t

from arrayd.config.shipped import shipped
from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.core.slowness import Slowness
from arrayd.identify.expected import expect
from arrayd.locate.traveltimes import TravelTimes

ARCES = Place(69.535, 25.506)
TIMES = TravelTimes(load_velocity_model("barey"))
(KIROVSK,) = load_templates([Path(__file__).parents[1] / "fixtures" / "templates-v1"])


def site_at(distance_km, **more):
    place = ARCES.moved(distance_km, 135.0)
    return SiteTemplate(
        version=1, site="a", latitude=place.latitude, longitude=place.longitude, **more
    )


def phases_of(site, rate_hz=40.0, array="ARCES", place=ARCES, **more):
    return {each.phase: each for each in expect(site, array, place, rate_hz, TIMES, **more)}


def test_site_of_coordinates_alone_gets_wide_phases_that_say_so():
    phases = phases_of(site_at(300))
    assert list(phases) == ["Pn", "Sn", "Lg"]
    assert phases["Sn"].travel_time_s == pytest.approx(TIMES.time_s("Sn", 300))
    assert not any(phase.calibrated for phase in phases.values())
    band = phases["Pn"].bands[0]
    assert "not calibrated" in band.notes[0]
    assert abs(band.correction) == 0
    assert band.distance(Slowness.from_direction(128, 7.2)) < 1
    assert band.distance(Slowness.from_direction(160, 8.1)) > 1


def test_near_site_has_crustal_phases_and_a_far_one_none():
    assert list(phases_of(site_at(40))) == ["Pg", "Lg"]
    assert phases_of(site_at(1500)) == {}
    assert phases_of(site_at(300), kind="infrasound") == {}


def test_first_p_near_the_crossover_may_be_pn_or_pg():
    first = next(iter(phases_of(site_at(180)).values())).bands[0]
    assert all(first.distance(Slowness.from_direction(135, v)) < 1 for v in (6.2, 8.1))


@pytest.mark.parametrize("distance_km", [100, 200, 300, 400, 800])
@pytest.mark.parametrize("off_km", [-60, 60])
def test_model_tolerance_rejects_the_same_phase_from_60_km_away(distance_km, off_km):
    first, *later = phases_of(site_at(distance_km, diameter_km=5)).values()
    for phase in later:
        lag_s = TIMES.time_s(phase.phase, distance_km + off_km) - TIMES.time_s(
            "P", distance_km + off_km
        )
        assert abs(phase.travel_time_s - first.travel_time_s - lag_s) > 1.5 * phase.time_tolerance_s


def test_unmeasured_phase_keeps_the_models_lag_behind_the_measured_p():
    distance_km = ARCES.path_to(KIROVSK.place)[0]
    phases = phases_of(KIROVSK)
    lag_s = TIMES.time_s("Sn", distance_km) - TIMES.time_s("Pn", distance_km)
    assert phases["Sn"].travel_time_s == pytest.approx(56 + lag_s)
    assert phases["Lg"].travel_time_s == pytest.approx(distance_km / 3.5)


def test_unmeasured_band_borrows_the_nearest_correction_with_wider_bounds():
    _, middle, top = phases_of(KIROVSK)["Pn"].bands
    assert (top.correction, top.calibrated) == (middle.correction, False)
    assert min(top.bounds_s_km) > max(middle.bounds_s_km)
    assert "borrows from 4-8 Hz" in top.notes[0]


def test_sampling_rate_narrows_and_drops_bands_and_the_notes_say_so():
    bands = phases_of(KIROVSK, 10.0)["Pn"].bands
    assert [band.band_hz for band in bands] == [(2, 4.8), (4, 4.8)]
    assert "6-12 Hz is dropped" in bands[0].notes[0]
    assert "narrowed to 2-4.8 Hz" in bands[0].notes[1]
    assert phases_of(KIROVSK, 1.0) == {}


def test_every_shipped_phase_has_a_band_above_the_microseisms_at_10_hz():
    for site in load_templates([shipped("templates")]):
        for phase in phases_of(site, 10.0).values():
            assert (3, 4.8) in [band.band_hz for band in phase.bands], (site.site, phase.phase)


def test_calibration_is_not_used_under_another_name_or_at_another_place():
    renamed = phases_of(KIROVSK, array="ARC")["Pn"]
    moved = phases_of(KIROVSK, place=ARCES.moved(50, 0))["Pn"]
    assert not renamed.calibrated
    assert not moved.calibrated
    assert "give the array that name" in renamed.bands[0].notes[0]
    assert "50 km from here" in moved.bands[0].notes[0]


def test_air_wave_comes_at_its_celerity_and_alone_to_microbarographs():
    apatity = Place(67.606, 32.992)
    (air,) = phases_of(KIROVSK, array="Apatity", place=apatity, kind="infrasound").values()
    assert air.travel_time_s == pytest.approx(apatity.path_to(KIROVSK.place)[0] / 0.33)
    assert air.bands[0].slowness.velocity_km_s == pytest.approx(0.34)


def test_bounds_hold_95_percent_of_the_student_t_whose_density_they_give():
    band = phases_of(KIROVSK)["Pn"].bands[0]
    law = multivariate_t([band.slowness.east, band.slowness.north], band.scale, df=3, seed=1)
    points = law.rvs(5000)
    held = np.mean([band.distance(Slowness(*point)) <= 1 for point in points])
    assert held == pytest.approx(0.95, abs=0.01)
    assert band.log_density(Slowness(*points[0])) == pytest.approx(law.logpdf(points[0]))
    assert (band.bounds.major, band.bounds.azimuth_deg) == pytest.approx((0.007, 32.6))


def test_measurement_error_widens_the_bounds_but_only_so_far():
    band = phases_of(KIROVSK)["Pn"].bands[0]
    near, far = Slowness.from_direction(126.5, 7.5), Slowness.from_direction(135, 7.5)
    assert band.distance(near, 0.004) < 1 < band.distance(near)
    assert band.distance(far, 1.0) > 1


def test_s_with_no_direction_is_not_failed_for_it():
    band = phases_of(KIROVSK)["Sn"].bands[0]
    opposite = Slowness(0, 0) - band.slowness
    assert band.distance(opposite, abs(opposite)) < 1 < band.distance(opposite, 0.05)
