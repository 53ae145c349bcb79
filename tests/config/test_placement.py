"""Every command that measures directions notices slips in the coordinates."""

import csv

import pytest

from arrayd.config.shipped import shipped
from arrayd.ingest.write import write_block
from tests.scenes import recorded

ROWS = "site,arrival_time,backazimuth_deg,slowness_s_km\nkv1,2024-03-15T09:00Z,135,0.14\n"


def stations(path, slip):
    rows = list(csv.DictReader(shipped("geometry", "arces.csv").read_text().splitlines()))
    for number, row in enumerate(rows):
        row["latitude"], row["longitude"] = slip(number, row["latitude"], row["longitude"])
    with path.open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


@pytest.fixture(params=["replay", "fk", "score", "calibrate"])
def command(request, tmp_path):
    data, table = tmp_path / "simulated.mseed", tmp_path / "arrivals.csv"
    write_block(recorded([], -20, 20), data)
    table.write_text(ROWS)
    (tmp_path / "mines.csv").write_text("site,latitude,longitude\nkv1,67.557,30.425\n")
    sites = ["--sites", tmp_path / "mines.csv", "--out", tmp_path / "out"]
    return {
        "replay": ["replay", data],
        "fk": ["fk", data, "--start", "2024-03-15T09:00Z", "--length", 3, "--band", 2, 5],
        "score": ["score", table, "--array", "ARCES", "--templates", shipped("templates")],
        "calibrate": ["calibrate", table, "--array", "ARCES", *sites],
    }[request.param]


def test_a_sensor_far_from_the_rest_is_refused_with_its_likely_slip(cli, command, tmp_path):
    path = stations(tmp_path / "s.csv", lambda n, *place: place[::-1] if n == 4 else place)
    ran = cli(*command, "--inventory", path)
    assert ran.status == 2 and "/s.csv" in ran.err and "swapped" in ran.err


def test_two_arrays_in_one_inventory_are_not_taken_for_one(cli, command, tmp_path):
    path = stations(tmp_path / "s.csv", lambda n, north, east: (float(north) - n % 2 * 3, east))
    ran = cli(*command, "--inventory", path)
    assert ran.status == 2 and "`channels`" in ran.err


def test_a_swap_of_every_coordinate_draws_a_warning(cli, command, tmp_path, caplog):
    cli(*command, "--inventory", stations(tmp_path / "s.csv", lambda _, *place: place[::-1]))
    assert caplog.text.count("swapped") == 1


def test_sound_coordinates_draw_none(cli, command, caplog):
    assert cli(*command, "--inventory", shipped("geometry", "arces.csv")).status == 0
    assert "coordinates" not in caplog.text and "swapped" not in caplog.text
