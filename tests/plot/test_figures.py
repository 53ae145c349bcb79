from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.patches import Ellipse
from matplotlib.text import Text

from arrayd.core import records
from arrayd.core.geometry import ArrayGeometry, Place, Sensor
from arrayd.core.messages import from_message
from arrayd.core.records import PhaseEvidence
from arrayd.core.slowness import Slowness
from arrayd.core.time import ns, parse_time
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.capon import capon_map
from arrayd.plot.array import response
from arrayd.plot.event_map import map_figure
from arrayd.plot.event_panels import vespagram
from arrayd.plot.event_sheet import event_sheet
from arrayd.plot.stored import StoredFigures
from arrayd.plot.style import new_figure, styled, to_bytes
from arrayd.simulate.demo import arces
from arrayd.simulate.noise import WHITE
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import PlaneWave
from arrayd.store import cuts
from tests.publish import samples
from tests.web.states import demo_folder, demo_state, event_at, replayed

T0 = parse_time("2024-01-01T00:00:00Z")


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def brightest(axes):
    """Where an image peaks, in the units of its axes."""
    image = axes.images[0]
    values, (west, east, south, north) = image.get_array(), image.get_extent()
    row, column = (np.array(np.unravel_index(values.argmax(), values.shape)) + 0.5) / values.shape
    return Slowness(west + column * (east - west), south + row * (north - south))


def assert_shows_what_was_measured(sheet, event):
    planes = [axes for axes in sheet.axes if axes.get_xlabel() == "East, s/km"]
    onsets = [axes for axes in sheet.axes if axes.get_xlabel().startswith("s from")]
    picked = [one for one in zip(event.phases, planes, onsets, strict=True) if one[0]["time"]]
    assert len(picked) >= 2
    for phase, plane, _ in picked:
        measured = Slowness.from_direction(phase["backazimuth_deg"], phase["velocity_km_s"])
        assert abs(brightest(plane) - measured) < 0.008
        (bounds,) = [patch for patch in plane.patches if type(patch) is Ellipse]
        assert bounds.width == pytest.approx(2 * phase["bounds"]["major"])
    seconds, aic = picked[0][2].lines[1].get_data()
    assert abs(seconds[np.nanargmin(aic)]) <= 0.15


def test_a_real_kiruna_sheet_shows_what_was_measured(shared, tmp_path):
    replayed(shared / "recordings/arces_2019/waveforms.mseed", tmp_path)
    with StoredFigures(tmp_path) as figures:
        event_id = figures.find("2019-01-01T00:27:08")
        sheet, event = figures.sheet(event_id), figures._store.revision_messages(event_id)[-1]
    assert_shows_what_was_measured(sheet, event)
    assert all(check["text"] in texts(sheet).replace("\n", " ") for check in event.checks)
    assert "SIMULATED" not in texts(sheet)
    assert "Left out" not in texts(sheet)


def test_a_sheet_leaves_out_a_faulty_sensor_as_the_engine_does(tmp_path):
    state = demo_state(tmp_path)
    event = event_at(state, "kv1")
    block = cuts.read_cut(state, event.id, *cuts.cuts_of(state, event.id))
    block.data[7] *= 1000
    (cuts.folder_of(state, event.id) / "cuts.json").unlink()
    cuts.write_cut(state, event.id, block, air=False)
    with StoredFigures(state) as figures:
        sheet = figures.sheet(event.id)
    assert_shows_what_was_measured(sheet, event)
    assert "Left out, at least in part: ARB4" in texts(sheet)
    assert "SIMULATED" in texts(sheet)


def test_a_sheet_without_waveforms_still_gives_the_verdict_in_any_script():
    name = r"Кировский $\frac$ Gällivare"
    event = replace(from_message(event_at(demo_folder() / "state", "kh1")), site_name=name)
    sheet = event_sheet(event, {})
    assert all(part in texts(sheet) for part in (name, "no waveforms are kept", "✓"))
    assert to_bytes(sheet).startswith(b"\x89PNG")


def test_an_event_without_beams_shows_each_sensor_with_its_own_pick():
    scene = Scene(ArrayGeometry("MINE", arces().sensors[:4]), 500.0, [PlaneWave(T0, 0, 6.0)])
    shared = {"array": "MINE", "phase": "P", "outcome": "picked", "band_hz": (10.0, 200.0)}
    picks = tuple(
        PhaseEvidence(time=T0 - ns(north_km / 6), notes=(sensor.id,), snr=9.0, **shared)
        for sensor, north_km in zip(
            scene.geometry.sensors, scene.geometry.offsets_km[:, 1], strict=True
        )
    )
    event = samples.event(0, origin_time=T0, phases=picks, revision=1)
    sheet = event_sheet(event, {("MINE", False): scene.block(T0 - ns(5), T0 + ns(5))})
    marks = [mark.get_segments() for mark in sheet.axes[0].collections]
    assert [round(segment[:, 1].mean()) for (segment,) in marks] == [0, 1, 2, 3]
    assert np.ptp(sheet.axes[0].get_xlim()) < 1


def test_the_vespagram_peaks_at_the_waves_slowness():
    scene = Scene(arces(), 40.0, [PlaneWave(T0, 120, 5.0)], noise=WHITE)
    window, slownesses = ArrayWindow(scene.block(T0 - ns(30), T0 + ns(9))), np.arange(41) / 100
    power = vespagram(window, 120, slownesses, (2, 8), (T0 - ns(10), T0 + ns(5)), 3.0)
    assert slownesses[power[:, 11 * 40].argmax()] == 0.2
    assert power[20, 11 * 40] > 0.8 > 0.3 > power[:, :200].max()


def test_a_large_arrays_vespagram_stays_below_one_before_a_strong_onset():
    sensors = [Sensor(f"S{i}", Place(60, 10).moved(2.5 * i, 90)) for i in range(10)]
    wave = PlaneWave(T0, 90, 16.0, snr=1000)
    scene = Scene(ArrayGeometry("LINE", tuple(sensors)), 20.0, [wave], noise=WHITE)
    window = ArrayWindow(scene.block(T0 - ns(60), T0 + ns(60)))
    power = vespagram(window, 90, np.arange(41) / 100, (1, 3), (T0 - ns(10), T0 + ns(10)), 3.0)
    assert 0.9 < power.max() < 1.1


def test_capon_finds_the_wave_with_a_sharper_peak_than_the_beam():
    scene = Scene(arces(), 40.0, [PlaneWave(T0, 120, 5.0, snr=50, duration_s=9)], noise=WHITE)
    window = ArrayWindow(scene.block(T0 - ns(30), T0 + ns(9)))
    true, band_hz = Slowness.from_direction(120, 5.0), (2.0, 4.0)
    plan, data, shifts_s = window.fk_input(T0 + ns(1), band_hz, 3.0, steer=true)
    data[4] = np.nan
    axis = np.linspace(-0.4, 0.4, 201)
    capon = capon_map(data, scene.geometry.offsets_km, 40.0, band_hz, axis, shifts_s)
    north, east = np.unravel_index(capon.argmax(), capon.shape)
    assert abs(Slowness(axis[east], axis[north]) - true) < 0.005
    assert (capon > 0.5).sum() < (plan.power_map(data, 201, shifts_s) > 0.5).sum() / 10


def test_the_response_of_a_pair_is_a_cosine():
    pair = np.array([[-0.5, 0, 0], [0.5, 0, 0]])
    axis = np.linspace(-0.4, 0.4, 9)
    assert np.allclose(response(pair, (2.0, 2.0), axis), np.cos(2 * np.pi * axis) ** 2)


@pytest.mark.parametrize("centre", [Place(-78.1, -83.9), Place(52.0, 179.9), Place(-89.9, 0.0)])
def test_a_map_keeps_distances_and_turns_ellipses_anywhere(centre):
    there = centre.moved(200, 90)
    ellipse = records.Ellipse(40.0, 5.0, there.path_to(centre)[1])
    event = samples.event(0, latitude=there.latitude, longitude=there.longitude, ellipse_km=ellipse)
    figure = map_figure({"A": centre}, [], [event], "A map")
    east, north = figure.axes[0].patches[-1].get_xy().T  # drawn after the coasts
    assert [east.min(), east.max(), north.max()] == pytest.approx([160, 240, 5], abs=0.2)


def test_a_map_sizes_an_event_by_its_catalogue_magnitude_too():
    def area(**size):
        event = samples.event(0, **{"ml": None, "mc": None} | size)
        marks = map_figure({"A": event.place}, [], [event], "").axes[0].collections
        return sum(mark.get_sizes().sum() for mark in marks if hasattr(mark, "get_sizes"))

    assert area(mcat=3.0, mc=1.0) == area(ml=3.0) > area(mc=1.0)


def test_drawing_leaves_the_callers_settings_alone_and_repeats_exactly():
    before = dict(matplotlib.rcParams)

    def drawn():
        with styled():
            figure = new_figure(3, 2)
            figure.add_subplot().semilogy([1, 1000])
        return to_bytes(figure, "svg")

    assert drawn() == drawn()
    assert b"mathdefault" not in drawn()
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("command", "name", "magic"),
    [
        ("event state --waveforms recording/waveforms.mseed", "a.pdf", b"%PDF"),
        (
            "fk recording/waveforms.mseed --inventory recording/stations.csv"
            " --start 2024-03-15T09:05:44",
            "a.png",
            b"\x89PNG",
        ),
        ("detections state --day 2020-01-01", "a.svg", b"<?xml"),
        ("array recording/stations.csv --band 2 5", "a.PNG", b"\x89PNG"),
        ("map state --start 2024-03-15T09:04", "a.svg", b"<?xml"),
    ],
)
def test_each_command_writes_its_figure(cli, tmp_path, monkeypatch, command, name, magic):
    monkeypatch.chdir(demo_folder())
    ran = cli("plot", *command.split(), "--out", tmp_path / name)
    assert ran.status == 0, ran.err
    assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("command", "name", "cause"),
    [
        ("map state", "a.gif", ".png, .svg or .pdf"),
        ("event state 1999-01-01", "a.png", "no event"),
        ("detections state --array NORES", "a.png", "this store has ARCES"),
        ("array recording/stations.csv --band 5 2", "a.png", "low then high"),
        ("array recording/stations.csv --channels ARA0", "a.png", "one place"),
        ("fk recording/waveforms.mseed --start 2024-03-15T09:05 --length 0", "a.png", "--length"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, tmp_path, monkeypatch, command, name, cause):
    monkeypatch.chdir(demo_folder())
    ran = cli("plot", *command.split(), "--out", tmp_path / name)
    assert (ran.status, list(tmp_path.iterdir())) == (2, [])
    assert cause in ran.err
