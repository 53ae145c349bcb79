import numpy as np
import pytest

from arrayd.core.slowness import Slowness
from arrayd.detect import window as windows
from arrayd.detect.window import ArrayWindow
from tests.scenes import at, recorded, scattered_array

BAND = (2.0, 5.0)


@pytest.mark.parametrize("aperture_km", [0.2, 3.0, 60.0])
def test_filtering_on_demand_reads_nothing_that_is_not_yet_filtered(aperture_km, monkeypatch):
    monkeypatch.setattr(windows, "_FILTER_AHEAD", 0)
    block = recorded([], 0, 200, scattered_array(aperture_km, 9))
    whole = ArrayWindow(block)
    whole.filtered(BAND)
    for time_s, backazimuth_deg in ((30, 0), (60.01, 100), (90.52, 200), (199, 300)):
        steer, start, end = Slowness.from_direction(backazimuth_deg, 3), at(time_s - 9), at(time_s)
        for name, arguments in {
            "fk": (start, BAND, 3.0, None, steer),
            "beam": (steer, BAND, start, end),
            "rough_beam": (steer, BAND, end, (0, 3, 8)),
        }.items():
            lazy = ArrayWindow(block)
            lazy._band(BAND)._data[:] = 1e9
            np.testing.assert_equal(
                getattr(lazy, name)(*arguments), getattr(whole, name)(*arguments)
            )
