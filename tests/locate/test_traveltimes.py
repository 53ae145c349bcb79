import math

import numpy as np
import pytest

from arrayd.config.velocity import load_velocity_model
from arrayd.core.errors import InputError
from arrayd.locate.traveltimes import TravelTimes

KM_PER_DEG = 6371.0 * math.pi / 180
BAREY = TravelTimes(load_velocity_model("barey"))

# Below barey, a made-up Earth that only lets TauP build its model. No ray checked goes there.
DEEP_EARTH = """660 10.2 5.6 4
2891 13.7 7.2 5.5
outer-core
2891 8.0 0 10
5150 10.3 0 12
inner-core
5150 11.0 3.5 12.7
6371 11.2 3.6 13
"""


@pytest.fixture(scope="module")
def taup(tmp_path_factory):
    from obspy.taup import TauPyModel
    from obspy.taup.taup_create import build_taup_model

    rows = [f"{r.depth_km} {r.vp_km_s} {r.vs_km_s} 3\n" for r in BAREY.model.layers]
    rows.insert(4, "mantle\n")
    path = tmp_path_factory.mktemp("taup") / "barey.nd"
    path.write_text("".join(rows) + DEEP_EARTH)
    build_taup_model(str(path), str(path.parent), verbose=False)
    return TauPyModel(str(path.with_suffix(".npz")))


@pytest.mark.parametrize("depth_km", [0.0, 10.0, 30.0])
def test_times_and_slownesses_agree_with_taup(taup, depth_km):
    times = TravelTimes(BAREY.model, depth_km)
    worst_s = worst_share = 0.0
    for distance_km in (3, 20, 60, 140, 250, 400, 800, 1300, 1800):
        for wave in "PS":
            arrivals = taup.get_travel_times(
                depth_km, distance_km / KM_PER_DEG, [wave, wave.lower()]
            )
            pairs = [([wave + branch for branch in "gbn"], arrivals[0])]
            if distance_km <= 400:  # TauP's Pg is whatever stays in the crust
                crustal = [wave + "g", wave.lower()]
                arrivals = taup.get_travel_times(depth_km, distance_km / KM_PER_DEG, crustal)
                pairs.append(([wave + "g", wave + "b"], arrivals[0]))
            for phases, theirs in pairs:
                ours = min(phases, key=lambda p: times.time_s(p, distance_km) or math.inf)
                worst_s = max(worst_s, abs(times.time_s(ours, distance_km) - theirs.time))
                slowness = times.slowness_s_km(ours, distance_km)
                worst_share = max(worst_share, abs(slowness * 6371 / theirs.ray_param - 1))
    print(f"depth {depth_km} km: within {worst_s:.3f} s and {worst_share:.1%} of TauP")
    assert worst_s < 0.03
    assert worst_share < 0.03


def test_pn_does_not_exist_inside_its_critical_distance_and_leads_past_the_crossover():
    assert BAREY.time_s("Pn", 60) is None
    assert [BAREY.first("P", km) for km in (60, 150, 250)] == ["Pg", "Pg", "Pn"]
    assert [BAREY.first("S", km) for km in (60, 400)] == ["Lg", "Sn"]


def test_a_teleseism_has_no_regional_time():
    assert all(BAREY.time_s(phase, 5000) is None for phase in ("P", "Pn", "Pg", "Sn", "Lg"))


@pytest.mark.parametrize("phases", [("P", "S"), ("Pn", "Sn"), ("Pg", "Lg"), ("P", "I")])
@pytest.mark.parametrize("distance_km", [130.0, 290.0, 1500.0])
def test_the_lag_between_two_phases_gives_the_distance_back(phases, distance_km):
    lag_s = BAREY.time_s(phases[1], distance_km) - BAREY.time_s(phases[0], distance_km)
    assert BAREY.distance_km(lag_s, *phases) == pytest.approx(distance_km, abs=0.01)


def test_an_impossible_lag_has_no_distance():
    assert BAREY.distance_km(-1.0) is None
    assert BAREY.distance_km(3.0, "Pn", "Sn") is None
    assert BAREY.distance_km(900.0) is None


def test_the_khibiny_law_gives_the_papers_s_minus_p_times():
    khibiny = TravelTimes(load_velocity_model("khibiny"))
    for distance_km, published_s in {31.936: 3.92, 38.25: 4.58, 49.206: 5.63, 17.402: 2.26}.items():
        lag_s = khibiny.time_s("S", distance_km) - khibiny.time_s("P", distance_km)
        assert lag_s == pytest.approx(published_s, abs=0.01)


def test_the_khibiny_law_hands_over_to_barey_with_no_step():
    khibiny = TravelTimes(load_velocity_model("khibiny"))
    for phase in ("P", "S"):
        steps = np.diff([khibiny.time_s(phase, km) for km in range(400)])
        assert steps.min() > 0.1 and steps.max() < 0.32
        assert khibiny.time_s(phase, 400) == pytest.approx(BAREY.time_s(phase, 400))


def model_of(tmp_path, text):
    (tmp_path / "model.yaml").write_text(text)
    return load_velocity_model(tmp_path / "model.yaml")


def test_a_law_alone_gives_no_time_beyond_its_range(tmp_path):
    law = "slowness_law: {p: {slowness_s_km: 0.2}, s: {slowness_s_km: 0.3}, max_distance_km: 50}"
    times = TravelTimes(model_of(tmp_path, law))
    assert times.time_s("P", 40) == pytest.approx(8.0)
    assert times.time_s("P", 60) is None


def test_a_users_half_space_gives_straight_rays(tmp_path):
    ice = model_of(tmp_path, "layers: [{depth_km: 0, vp_km_s: 3.84, vs_km_s: 1.97}]")
    times = TravelTimes(ice, depth_km=2.0)
    assert times.time_s("P", 1.5) == pytest.approx(2.5 / 3.84, abs=1e-3)
    assert times.time_s("S", 0.0) == pytest.approx(2.0 / 1.97, abs=1e-3)
    assert times.time_s("Pn", 300) is None


def test_a_slow_layer_under_a_fast_one_leaves_no_hole(tmp_path):
    rows = [(0, 6.0), (10, 6.0), (10, 5.0), (30, 5.0), (30, 8.0)]
    layers = "".join(f"\n- {{depth_km: {z}, vp_km_s: {v}, vs_km_s: {v / 1.73}}}" for z, v in rows)
    times = TravelTimes(model_of(tmp_path, "layers:" + layers))
    delay_s = sum(2 * km * math.sqrt(v**-2 - 8.0**-2) for km, v in ((10, 6.0), (20, 5.0)))
    assert times.time_s("Pn", 200) == pytest.approx(200 / 8.0 + delay_s, abs=0.15)
    assert times.time_s("Pg", 100) == pytest.approx(100 / 6.0, abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("layers: [{depth_km: 0, vp_km_s: 3, vs_km_s: 6}]", "swapped"),
        ("layers: [{depth_km: 5, vp_km_s: 6, vs_km_s: 3}]", "surface"),
        ("layers: [{depth_km: 0, vp_km_s: 6200, vs_km_s: 3580}]", "vp_km_s"),
        ("version: 1", "empty"),
        ("extends: model.yaml", "itself"),
        ("extends: nowhere", "barey"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        model_of(tmp_path, text)
