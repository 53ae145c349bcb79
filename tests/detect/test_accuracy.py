from dataclasses import replace

from arrayd.cli.advice.abilities import abilities
from arrayd.detect.accuracy import bias_s_km, is_incoherent, surface_velocity_km_s
from tests.scenes import ARCES, scattered_array, shipped_sites


def on_a_hill(geometry, height_m):
    sensors = enumerate(geometry.sensors)
    return replace(
        geometry, sensors=tuple(replace(s, elevation_m=height_m * (n % 2)) for n, s in sensors)
    )


def test_the_stated_bias_grows_as_an_array_shrinks_and_with_its_relief():
    small, large = scattered_array(1, 12), scattered_array(10, 12)
    assert bias_s_km(on_a_hill(small, 200)) > 1.5 * bias_s_km(small) > 3 * bias_s_km(large)


def test_elevations_count_where_relief_matters_unless_a_calibration_holds_them():
    hilly = on_a_hill(ARCES, 400)
    assert surface_velocity_km_s(None, ARCES, ()) is None
    assert surface_velocity_km_s(None, hilly, ()) == 4.0
    assert surface_velocity_km_s(None, hilly, shipped_sites()) is None
    assert surface_velocity_km_s(5.5, hilly, shipped_sites()) == 5.5


def test_an_array_is_told_what_it_cannot_resolve():
    wide, hilly = scattered_array(60, 30), on_a_hill(scattered_array(1, 12), 200)
    assert is_incoherent(wide) and not is_incoherent(ARCES)
    assert "envelopes are stacked" in " ".join(abilities(wide))
    assert "can tell Pn from Pg" in " ".join(abilities(ARCES))
    assert "cannot tell Pn from Pg" in " ".join(abilities(hilly))
