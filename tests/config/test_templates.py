import pickle
from pathlib import Path

import pytest

from arrayd.config.templates import SiteTemplate, load_templates
from arrayd.core.errors import InputError

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "templates-v1"
SMALLEST = "version: 1\nsite: {}\nlatitude: 67.5\nlongitude: 30.4\n"


def problems_of(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.yaml").write_text(text, "utf-8")
    with pytest.raises(InputError) as refused:
        load_templates([folder])
    return refused.value.problems


def test_version_1_template_is_read_with_its_shared_phase():
    (site,) = load_templates([VERSION_1])
    assert (site.site, site.name, site.hours) == ("кировск", "Кировский рудник <№1>", {6: 3, 7: 1})
    phases = site.arrays["ARCES"].phases
    assert [band.bounds_s_km for band in phases["Pn"].bands] == [(0.005, 0.007), (0.01, 0.01), None]
    assert phases["Sn"].bands == ()
    assert site.rule.holds({("ARCES", "Pn"), ("Apatity", "Pg")})


def test_lone_file_finds_the_shared_phases_beside_it_and_is_loaded_once():
    assert load_templates([VERSION_1 / "kirovsk.yaml", VERSION_1]) == load_templates([VERSION_1])


def test_template_survives_json_and_the_trip_to_a_worker():
    (site,) = load_templates([VERSION_1])
    assert SiteTemplate.model_validate_json(site.model_dump_json(by_alias=True)) == site
    assert pickle.loads(pickle.dumps(site)) == site


def test_id_and_coordinates_are_enough_and_hours_may_be_a_list(tmp_path):
    (tmp_path / "a.yml").write_text(SMALLEST.format("007") + "hours: [1, 2]\n")
    (site,) = load_templates([tmp_path])
    assert (site.site, str(site.rule), site.hours) == ("007", "P and S", {1: 1, 2: 1})


@pytest.mark.parametrize("site", ["unknown", "Unknown", "phases", "a.b", "../up", "a/b", "''"])
def test_id_that_is_unsafe_in_a_topic_or_a_file_name_is_refused(tmp_path, site):
    (problem,) = problems_of(tmp_path, a=SMALLEST.format(site))
    assert (problem.line, problem.field) == (2, "site")


def test_every_fault_of_every_file_is_reported_with_its_line(tmp_path):
    faulty = SMALLEST.format("a") + (
        "timezone: Mars/Olympus\n"
        "rule: Pn and\n"
        "hours: [25]\n"
        "arrays:\n"
        "  ARCES:\n"
        "    phases:\n"
        "      Sn: nobody\n"
        "      Px:\n"
        "      Lg: {travel_time_s: 80, celerity_km_s: 3.5}\n"
        "      Pn:\n"
        "        bands:\n"
        "          - band_hz: [5, 2]\n"
        "          - {band_hz: [2, 5], velocity_km_s: 7}\n"
    )
    problems = problems_of(tmp_path, a=faulty, b=SMALLEST.format("b"), c=SMALLEST.format("B"))
    places = [(Path(problem.file).stem, problem.line) for problem in problems]
    assert places == [*(("a", line) for line in (5, 6, 7, 11, 12, 13, 16, 17)), ("c", 2)]
    assert all(problem.remedy for problem in problems)


def test_missing_and_empty_folders_are_refused(tmp_path):
    with pytest.raises(InputError) as refused:
        load_templates([tmp_path, tmp_path / "absent"])
    assert len(refused.value.problems) == 2
