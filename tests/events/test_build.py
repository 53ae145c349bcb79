from arrayd.config.mine import YieldFit
from arrayd.config.processing import MagnitudeSettings
from arrayd.config.velocity import load_velocity_model
from arrayd.events.blasts import with_yield
from arrayd.events.build import to_solution
from arrayd.events.magnitude import MagnitudeMeter
from arrayd.locate.traveltimes import TravelTimes
from tests.publish.samples import event


def test_a_stored_event_is_taken_up_without_the_reasons_why_it_had_no_size():
    meter = MagnitudeMeter({}, {}, TravelTimes(load_velocity_model()), MagnitudeSettings())
    fit = YieldFit(predictors=("ml",), intercept=0.0, slopes=(1.0,))
    stored = with_yield(meter.sized(event(0, notes=("its own",))), [fit])
    assert [note[:8] for note in stored.notes] == ["its own", "no ML or", "no yield"]
    assert to_solution(stored, {}).notes == ("its own",)
