from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from arrayd.config.inventory import read_inventory
from arrayd.config.processing import MagnitudeSettings
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.messages import to_message
from arrayd.core.records import Event, PhaseEvidence
from arrayd.core.time import ns, parse_time
from arrayd.events.magnitude import (
    MagnitudeMeter,
    _as_wood_anderson,
    _inverse,
    _spectra,
    magnitude_span,
)
from arrayd.ingest.align import interpolators
from arrayd.locate.traveltimes import TravelTimes
from arrayd.simulate.demo import arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Earthquake

TIMES = TravelTimes(load_velocity_model())
ORIGIN = parse_time("2020-06-01T10:00:00Z")


def test_wood_anderson_amplitudes_agree_with_obspy_on_yka(shared):
    import obspy

    # IASPEI's standard instrument, as it responds to velocity. ObsPy's own has a damping of 0.8.
    poles = [-5.49779 + 5.60886j, -5.49779 - 5.60886j]
    standard = {"poles": poles, "zeros": [0j], "gain": 1.0, "sensitivity": 1.0}
    folder = shared / "recordings" / "yka_2012"
    theirs = obspy.read_inventory(folder / "stations.xml")
    ours = read_inventory(theirs)
    stream = obspy.read(folder / "waveforms.mseed")
    ratios = []
    for onset in ("02:51:22", "03:07:50"):
        at = obspy.UTCDateTime(f"{stream[0].stats.starttime.date}T{onset}")
        for trace in stream.slice(at - 30, at + 60).copy():
            rate = trace.stats.sampling_rate
            velocity = (trace.data * ours.gain(trace.id, at.ns)).astype(np.float32)
            responses = [ours.response(trace.id, at.ns)]
            drawn = _inverse(
                _as_wood_anderson(_spectra(velocity[None], rate), rate, responses, "nm/s")
            )
            trace.remove_response(theirs, output="VEL", pre_filt=(0.1, 0.2, 9.5, 10.0))
            trace.simulate(paz_simulate=standard)
            signal = slice(round(25 * rate), round(70 * rate))
            peak_nm = np.abs(trace.data[signal]).max() * 1e9
            ratios.append(np.abs(drawn[0, signal]).max() / peak_nm)
    worst = np.abs(np.array(ratios) - 1).max()
    print(f"{len(ratios)} Wood-Anderson amplitudes, within {worst:.1%} of ObsPy's")
    assert len(ratios) == 36 and worst < 0.05


def simulated(ml, distance_km=300.0):
    place = arces().reference.moved(distance_km, 120.0)
    scene = Scene(arces(), 40.0, [Earthquake(place, ORIGIN, magnitude=ml)], seed=3)
    event = Event(
        id="e",
        status="unknown",
        origin_time=ORIGIN,
        latitude=place.latitude,
        longitude=place.longitude,
        phases=(PhaseEvidence(array=scene.geometry.name, phase="Pn", outcome="picked"),),
    )
    return event, scene.block(*magnitude_span(event, scene.geometry.reference, TIMES))


def sized(event, block):
    array = SimpleNamespace(geometry=block.geometry, reached=block.end, cut=lambda *_: block)
    return MagnitudeMeter({block.geometry.name: array}, {}, TIMES, MagnitudeSettings()).sized(event)


@pytest.mark.parametrize(("ml", "distance_km"), [(1.0, 30), (2.0, 300), (3.5, 300), (3.0, 900)])
def test_a_simulated_event_gets_its_ml_back(ml, distance_km):
    assert sized(*simulated(ml, distance_km)).ml == pytest.approx(ml, abs=0.15)


def test_the_coda_magnitude_grows_with_the_event():
    found = [sized(*simulated(ml)).mc for ml in (1.8, 2.6, 3.4)]
    assert found == sorted(found) and found[-1] - found[0] > 0.8
    assert found[1] == pytest.approx(2.6, abs=0.7)


def test_without_a_response_ml_is_null_with_the_reason_and_mc_is_unchanged():
    event, block = simulated(2.5)
    counts = Block(replace(block.geometry, units="counts"), 40.0, block.first, block.data * 1e-7)
    found = sized(event, counts)
    assert found.ml is None
    assert "response is unknown" in to_message(found).to_json()
    assert found.mc == pytest.approx(sized(event, block).mc, abs=0.01)


def test_an_accelerometer_gives_the_same_ml():
    event, block = simulated(3.0)
    spectra = np.fft.rfft(block.data) * 2j * np.pi * np.fft.rfftfreq(block.data.shape[1], 1 / 40)
    data = np.fft.irfft(spectra, block.data.shape[1]).astype(np.float32)
    other = Block(replace(block.geometry, units="nm/s2"), 40.0, block.first, data)
    assert sized(event, other).ml == pytest.approx(sized(event, block).ml, abs=0.03)


def test_noise_is_given_no_magnitude():
    found = sized(*simulated(-3.0))
    assert (found.ml, found.mc) == (None, None)
    assert len(found.notes) == 2


def test_gaps_and_a_wild_sensor_leave_ml_alone_until_no_sensor_is_whole():
    event, block = simulated(2.5)
    block.data[1:12, 2000:2400] = np.nan
    block.data[0] *= 1000
    assert sized(event, block).ml == pytest.approx(2.5, abs=0.15)
    block.data[:, 2000:2400] = np.nan
    found = sized(event, block)
    assert found.ml is None and "gap" in found.notes[0]


def test_an_unlocated_event_says_why_it_has_no_magnitude():
    event, block = simulated(2.5)
    found = sized(replace(event, latitude=None, longitude=None), block)
    assert found.ml is None and "located" in found.notes[0]


def test_the_span_ends_soon_after_lg():
    _, block = simulated(2.0)
    assert block.end <= ORIGIN + ns(TIMES.time_s("Lg", 300) + 25.1)


def test_a_sensor_that_is_flat_to_displacement_gives_the_same_ml():
    event, block = simulated(3.0)
    hz = np.maximum(np.fft.rfftfreq(block.data.shape[1], 1 / 40), 0.1)
    data = np.fft.irfft(np.fft.rfft(block.data) / (2j * np.pi * hz), block.data.shape[1])
    other = Block(replace(block.geometry, units="nm"), 40.0, block.first, data.astype(np.float32))
    assert sized(event, other).ml == pytest.approx(sized(event, block).ml, abs=0.03)


@pytest.mark.parametrize("offset", [0, 17, 50], ids=lambda steps: f"{steps}% off the grid")
@pytest.mark.parametrize("share", [0.1, 0.01])
def test_clipped_sensors_give_way_to_others_or_else_a_flagged_lower_bound(share, offset):
    event, block = simulated(5.0, 100.0)
    true, rail = sized(event, block), share * np.abs(block.data).max()
    assert not any("clipped" in note for note in true.notes)
    taps = interpolators()[0, offset]
    railed = np.array([np.convolve(row, taps, "same") for row in block.data.clip(-rail, rail)])
    found = sized(event, replace(block, data=railed))
    assert found.ml < true.ml and found.details.magnitudes[0].lower_bound
    assert "ARA0" in found.notes[-1] and "clipped, so it is only a lower bound" in found.notes[-1]
    railed[-4:] = block.data[-4:]
    found = sized(event, replace(block, data=railed))
    assert found.ml == pytest.approx(true.ml, abs=0.1)
    assert not found.details.magnitudes[0].lower_bound and "others are used" in found.notes[-1]
