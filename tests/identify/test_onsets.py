import pytest

from arrayd.core.slowness import Slowness
from arrayd.core.time import NS
from arrayd.detect.window import ArrayWindow
from arrayd.identify.expected import ExpectedBand
from arrayd.identify.onsets import Onsets
from arrayd.simulate.sources import PlaneWave
from tests.scenes import at, recorded, scattered_array

BAND = ExpectedBand(
    band_hz=(2.0, 5.0),
    sensors=None,
    slowness=Slowness.from_direction(120, 7),
    correction=Slowness(0.0, 0.0),
    bounds_s_km=(0.03, 0.03),
    calibrated=False,
)


@pytest.mark.parametrize("firsts_end_s", [-20, 39, 41, 42, 89, 92, 300])
def test_onsets_do_not_depend_on_where_a_beam_first_stops(firsts_end_s):
    waves = [PlaneWave(at(time_s), 120, 7, snr=10) for time_s in (40, 90)]
    block = recorded(waves, 0, 120, scattered_array(3.0, 9))
    whole, lazy = (Onsets(ArrayWindow(block), 120, end) for end in (None, at(firsts_end_s)))
    for time_s in (40, 90):
        ask = (at(time_s - 2), at(time_s + 2), BAND, 3.0)
        found = list(lazy.between(*ask))
        assert found == list(whole.between(*ask))
        assert abs(found[0].time - at(time_s)) < NS / 2
