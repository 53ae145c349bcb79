from dataclasses import replace

import numpy as np
import pytest

from arrayd.calibrate.matched_field.report import section
from arrayd.calibrate.matched_field.update import calibrate_fields, file_name
from arrayd.config.processing import ArrayProcessing
from arrayd.config.signatures import load_field
from arrayd.config.templates import load_templates
from arrayd.core.errors import InputError
from arrayd.core.time import ns
from arrayd.engine.pipeline import Pipeline
from arrayd.plot.report import page
from benchmarks.matched_field import (
    MINES,
    Blasts,
    kiruna,
    kiruna_study,
    model_slowness,
    templates_of,
)

PAIR = {name: MINES[name] for name in ("kh3", "kh4")}


@pytest.fixture(scope="module")
def blasts():
    return Blasts.of(PAIR, 6, seed=1, snr=(4, 30))


def calibrate(blasts, arrivals, out=None, cut=None, geometry=None, rate_hz=40.0):
    geometry = geometry or blasts.scene.geometry
    model = {name: model_slowness(blasts.scene.geometry.reference, p) for name, p in PAIR.items()}
    return calibrate_fields(cut or blasts.scene.block, geometry, rate_hz, arrivals, model, out)


@pytest.fixture(scope="module")
def study(blasts):
    return calibrate(blasts, blasts.arrivals)


def likeness(one, other):
    return np.abs((one.conj() * other).sum(axis=1))


def test_on_real_events_left_out_the_matched_field_captures_more_than_a_plane_wave(shared):
    real = kiruna_study(*kiruna())
    theoretical, calibrated, empirical = (
        real.captured(method, "kiruna") for method in ("theoretical", "calibrated", "empirical")
    )
    assert empirical > calibrated > theoretical > 4 * real.noise_captured["kiruna"]
    assert real.frequencies_hz[[0, -1]].tolist() == [2.5, 4.6875]


def test_the_bands_are_the_papers_and_empirical_steering_names_the_mine(study):
    np.testing.assert_allclose(study.frequencies_hz, np.linspace(2.5, 12.5, 33))
    assert study.accuracy("empirical") == 1 and study.accuracy("theoretical") < 0.7


def test_events_added_later_give_what_one_run_gives_and_none_counts_twice(blasts, study, tmp_path):
    calibrate(blasts, blasts.arrivals[:8], tmp_path)
    calibrate(blasts, blasts.arrivals[5:], tmp_path)
    for site, whole in study.calibrations.items():
        assert load_field(tmp_path / file_name(site, "ARCES")) == whole


def test_old_events_are_kept_when_a_sensor_has_gone(blasts, study, tmp_path):
    calibrate(blasts, blasts.arrivals[:8], tmp_path)
    fewer = replace(blasts.scene.geometry, sensors=blasts.scene.geometry.sensors[1:])

    def cut(start, end):
        block = blasts.scene.block(start, end)
        return replace(block, geometry=fewer, data=block.data[1:])

    grown = calibrate(blasts, blasts.arrivals[8:], tmp_path, cut, fewer).calibrations["kh3"]
    whole = study.calibrations["kh3"]
    assert len(grown.header.onsets_ns) == 6 and grown.header.sensors[-1] == whole.header.sensors[0]
    assert np.median(likeness(np.roll(grown.vectors, 1, axis=1), whole.vectors)) > 0.99


def test_one_huge_wrong_event_does_not_rule_the_stack(blasts, study):
    wrong = blasts.arrivals[1][1]

    def cut(start, end):
        block = blasts.scene.block(start, end)
        return replace(block, data=block.data * (1e4 if start < wrong < end else 1))

    arrivals = [("kh3" if time == wrong else site, time) for site, time in blasts.arrivals]
    vectors = calibrate(blasts, arrivals, cut=cut).calibrations["kh3"].vectors
    assert np.median(likeness(vectors, study.calibrations["kh3"].vectors)) > 0.98


def test_events_with_no_signal_or_data_are_left_out_and_listed(blasts):
    site, onset = blasts.arrivals[0]
    quiet, missing = onset - ns(70), onset - ns(5000)

    def cut(start, end):
        block = blasts.scene.block(start, end)
        return replace(block, data=block.data * np.nan) if start < missing < end else block

    found = calibrate(blasts, [(site, onset), (site, quiet), (site, missing)], cut=cut)
    assert [why for *_, why in found.left_out] == ["no waveforms", "no signal above the noise"]
    assert "not used until they have 3 events" in page("", [section(found)])
    with pytest.raises(InputError, match="none of the 1"):
        calibrate(blasts, [(site, quiet)])
    with pytest.raises(InputError, match="too slow"):
        calibrate(blasts, blasts.arrivals, rate_hz=5.0)


def test_the_report_compares_the_three_steerings_in_both_bands(study):
    made = section(study)
    assert [row["Empirical"] for row in made.tables[1]] == ["100.0%", "100.0%"]
    assert [len(figure.axes) for _, figure in made.figures] == [1, 1, 1, 1, 6]


def test_the_command_writes_a_calibration_that_its_template_loads(cli, shared, tmp_path):
    folder, tables = shared / "recordings" / "arces_2019", shared / "tables"
    ran = cli(
        *("calibrate", tables / "kiruna_arrivals.csv", "--sites", tables / "other_sites.csv"),
        *("--inventory", folder / "stations.csv", "--array", "ARCES", "--out", tmp_path),
        *("--waveforms", folder / "waveforms.mseed", "--band", 3, 4.8, "--no-report"),
    )
    assert ran.status == 0 and "Matched field: 5 events of kiruna" in ran.err
    (calibration,) = load_templates([tmp_path / "kiruna.yaml"])[0].matched_field
    assert calibration.header.array == "ARCES" and calibration.vectors.shape == (8, 25)


def test_the_continuous_beam_holds_an_arrays_events_back_by_35_s(blasts, study):
    pipeline = Pipeline(blasts.scene.geometry, 40.0, ArrayProcessing())
    plain_s = pipeline.lookahead_s
    pipeline.set_templates(templates_of(study, PAIR))
    assert pipeline.lookahead_s - plain_s == pytest.approx(35, abs=1)
