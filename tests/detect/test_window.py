import numpy as np
import pytest

from arrayd.config.processing import ArrayProcessing
from arrayd.core.slowness import Slowness
from arrayd.detect import window as windows
from arrayd.detect.window import ArrayWindow
from arrayd.engine.pipeline import Pipeline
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
            lazy.filtered_up_to(BAND, 0)[:] = 1e9
            np.testing.assert_equal(
                getattr(lazy, name)(*arguments), getattr(whole, name)(*arguments)
            )


def test_a_pipeline_hands_on_what_its_beams_filtered_across_gaps_and_forgetting():
    block = recorded([], 0, 2500)
    block.data[3, 41_000:41_050] = np.nan
    pipeline = Pipeline(block.geometry, block.rate_hz, ArrayProcessing())
    for first in range(block.first, block.stop, 7000):
        pipeline.feed(block.samples(first, min(first + 7000, block.stop)))
        pipeline.forget_before(pipeline.fed - at(1600) + at(0))
    band = pipeline.recipe.bands[0].band_hz
    given = pipeline.window(at(950), at(2600)).filtered(band)
    own = ArrayWindow(pipeline.cut(at(910), at(2600))).filtered(band).cut(at(950), at(2600))
    assert np.isfinite(given.data[:, 0]).all()  # a filter of its own would still be settling
    np.testing.assert_allclose(given.data, own.data, atol=1e-3 * np.nanstd(own.data))
