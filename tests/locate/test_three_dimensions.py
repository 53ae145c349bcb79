import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import minimize

from arrayd.config.earth import EarthModel, load_earth_model
from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.core.time import ns
from arrayd.formats.documents import dump_yaml
from arrayd.locate.corrections import read_corrections
from arrayd.locate.locator import locate
from arrayd.locate.observations import Observation
from arrayd.locate.three_d.hypocentre import ModelPick, locate_in_model
from arrayd.locate.three_d.tables import Tables
from arrayd.locate.traveltimes import TravelTimes

SIZE = np.array([4000.0, 4000.0, 2000.0])
SENSORS = [
    (x, y, z)
    for (x, y), depths in {
        (400, 500): (0, 1500),
        (3600, 400): (900, 50),
        (3500, 3700): (0, 1800),
        (300, 3500): (1200, 100),
    }.items()
    for z in depths
]
VOID = {"void": True, "box": {"x": [1800, 2200], "y": [1000, 3000], "z": [0, 2000]}}
ORE = {
    "vp_km_s": 4.5,
    "vs_km_s": 2.6,
    "ellipsoid": {"centre": [1500, 2000, 900], "radii": [700, 900, 400]},
}
SLAB = {"vp_km_s": 6.0, "vs_km_s": 3.4, "box": {"x": [0, 4000], "y": [0, 4000], "z": [500, 2000]}}


def settings(speeds=None, **more):
    layers = [
        {"top_m": z, "vp_km_s": v, "vs_km_s": v / 1.75} for z, v in (speeds or {0: 6.0}).items()
    ]
    extent = {axis: [0, side] for axis, side in zip("xyz", SIZE.tolist(), strict=True)}
    return {"version": 1, "extent_m": extent, "layers": layers, **more}


def tables(speeds=None, folder=None, **more):
    return Tables(EarthModel.model_validate(settings(speeds, **more)), folder)


def over_the_slab(side_m, spacing_m):
    """4 km/s over `SLAB`. No first arrival goes deep into it, so the grid need not."""
    extent_m = {"x": [0, side_m], "y": [0, side_m], "z": [0, 640]}
    return tables({0: 4.0}, bodies=[SLAB], spacing_m=spacing_m, extent_m=extent_m)


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def two_layers_s(source, points, top_m=500.0, slow=4000.0, fast=6000.0):
    """The direct and the head wave, between points of the upper layer."""
    across = np.linalg.norm((points - source)[:, :2], axis=1)
    legs, cosine = 2 * top_m - source[2] - points[:, 2], math.sqrt(1 - (slow / fast) ** 2)
    exists = across >= legs * slow / fast / cosine
    head = np.where(exists, across / fast + legs * cosine / slow, np.inf)
    return np.minimum(np.linalg.norm(points - source, axis=1) / slow, head), head


def test_times_in_a_uniform_model_are_exact_by_either_method():
    points, sensor = np.random.default_rng(0).random((500, 3)) * SIZE, (1013.0, 2007.0, 33.0)
    same_rock = ORE | {"vp_km_s": 6.0, "vs_km_s": 6.0 / 1.75}
    for model in tables(), tables(bodies=[same_rock], spacing_m=100):
        for wave, speed in (("P", 6000), ("S", 6000 / 1.75)):
            exact = np.linalg.norm(points - sensor, axis=1) / speed
            assert model.table(sensor, wave).at(points) == pytest.approx(exact, rel=1e-5)


def test_head_waves_are_exact_in_layers_and_within_1_percent_on_a_35_m_graph():
    source = np.array([513.0, 707.0, 0.0])
    points = np.random.default_rng(0).random((2000, 3)) * [4000, 4000, 500]
    exact, head = two_layers_s(source, points)
    assert 0.3 < np.mean(exact == head) < 0.9
    assert tables({0: 4.0, 500: 6.0}).table(source, "P").at(points) == pytest.approx(exact)
    usual_m = tables({0: 4.0}, bodies=[SLAB]).model.step_m
    for spacing_m, bound in (usual_m, 0.012), (35, 0.01):
        model = over_the_slab(4000, spacing_m)
        worst = np.abs(model.table(source, "P").at(points) / exact - 1).max()
        print(f"a layer given as a body, {spacing_m:.0f} m grid: within {worst:.2%}")
        assert worst < bound


def test_beside_a_contrast_the_times_near_a_sensor_are_good_to_a_few_milliseconds():
    sensor = np.array([513.0, 707.0, 490.0])
    points = sensor + np.random.default_rng(0).uniform(-150, (150, 150, 10), (2000, 3))
    exact, _ = two_layers_s(sensor, points)
    errors_s = np.abs(over_the_slab(1000, 47.4).table(sensor, "P").at(points) - exact)
    print(f"10 m above it: within {1e3 * errors_s.max():.1f} ms and {(errors_s / exact).max():.0%}")
    assert errors_s.max() < 0.005


def test_times_through_several_layers_obey_fermats_principle():
    def time_s(crossings):
        steps = np.diff([0.0, *crossings, 2500.0])
        return np.sum(np.hypot(steps, [200, 600, 800]) / [3000, 6500, 4500])

    model = tables({0: 3.0, 300: 6.5, 900: 4.5})
    least = minimize(time_s, [100.0, 1500.0], method="Nelder-Mead", tol=1e-9).fun
    assert model.table((0, 0, 100), "P").at((1500, 2000, 1700)) == pytest.approx([least])


def test_a_head_wave_also_runs_under_a_fast_roof():
    points = np.array([[3900.0, 0.0, 700.0]])
    exact, _ = two_layers_s(np.array([0, 0, 400.0]), points * [1, 1, 0] + [0, 0, 300])
    assert tables({0: 6.0, 500: 4.0}).table((0, 0, 600), "P").at(points) == pytest.approx(exact)


def test_a_far_body_leaves_the_layers_times_exact():
    small = {"void": True, "box": {"x": [3800, 3900], "y": [3800, 3900], "z": [1800, 1900]}}
    plain, holed = (
        tables({0: 4.0, 500: 6.0}, spacing_m=100),
        tables({0: 4.0, 500: 6.0}, bodies=[small], spacing_m=100),
    )
    near = [model.table((500, 700, 433), "P").times_s[:30, :30] for model in (plain, holed)]
    assert near[1] == pytest.approx(near[0], rel=1e-6)


def test_rays_go_round_a_void():
    model, start, end = tables(bodies=[VOID], spacing_m=50), (1000, 2000, 500), (3000, 2300, 500)
    exact_m = math.hypot(800, 1000) + 400 + math.hypot(800, 700)
    (ray,) = model.rays(start, [end], "P")
    assert model.table(start, "P").at(end) == pytest.approx([exact_m / 6000], rel=0.002)
    assert ray == pytest.approx(np.array([start, (1800, 3000, 500), (2200, 3000, 500), end]))


def test_a_wave_goes_round_a_sphere_by_its_great_circle():
    ball = {"void": True, "ellipsoid": {"centre": [2000, 2000, 1000], "radii": [600] * 3}}
    exact_m = 2 * math.sqrt(1500**2 - 600**2) + 600 * (math.pi - 2 * math.acos(0.4))
    found = tables(bodies=[ball]).table((500, 2000, 1000), "P").at((3500, 2000, 1000))
    assert found == pytest.approx([exact_m / 6000], rel=0.01)


def test_a_mesh_a_prism_and_a_box_of_one_shape_are_one_body():
    vertices = [(x, y, z) for x in (1800, 2200) for y in (1000, 3000) for z in (0, 2000)]
    sides = [(0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5)]
    faces = [face for a, b, c, d in sides for face in ((a, b, c), (a, c, d))]
    outline = [(1800, 1000), (2200, 1000), (2200, 3000), (1800, 3000)]
    shapes = (
        {"mesh": {"vertices": vertices, "faces": faces}},
        {"prism": {"outline": outline, "z": [0, 2000]}},
    )
    box = tables(bodies=[VOID], spacing_m=200).medium.slowness("P")
    for shape in shapes:
        assert np.array_equal(
            tables(bodies=[{"vp_km_s": 0, **shape}], spacing_m=200).medium.slowness("P"), box
        )
    with pytest.raises(ValidationError, match="has a hole"):
        tables(bodies=[{"void": True, "mesh": {"vertices": vertices, "faces": faces[1:]}}])


def test_eight_sensors_locate_within_25_m_and_later_locations_reuse_the_tables():
    """The times come from a finer grid than the locations, with 1 ms of noise."""
    truth, model = (tables(bodies=[ORE], spacing_m=spacing) for spacing in (60, 90))
    rng, errors, sigmas = np.random.default_rng(0), [], []
    for source in rng.uniform((600, 600, 200), (3400, 3400, 1700), (20, 3)):
        times = [truth.table(s, "P").at(source)[0] + rng.normal(7, 0.001) for s in SENSORS]
        found = locate_in_model(
            model, [ModelPick(s, "P", t) for s, t in zip(SENSORS, times, strict=True)]
        )
        errors.append(math.dist(found.position_m, source))
        sigmas += list((found.position_m - source) / found.error_m)
    print(f"20 sources: median error {np.median(errors):.1f} m, worst {max(errors):.1f} m")
    assert max(errors) < 25 and model.computed == 8 and 0.6 < np.std(sigmas) < 1.5


def picks_of(source, sensors=SENSORS):
    return [ModelPick(sensor, "P", 1.6e9 + math.dist(sensor, source) / 6000) for sensor in sensors]


def test_a_wrong_pick_is_left_out():
    picks = picks_of((1234, 2345, 876))
    picks[2] = ModelPick(picks[2].sensor, "P", picks[2].time_s + 0.15)
    found = locate_in_model(tables(), picks)
    assert found.position_m == pytest.approx((1234, 2345, 876), abs=0.1) and not found.used[2]


def test_a_flat_network_owns_up_to_its_mirror_image():
    flat = [(x, y, 1000) for x in (500, 2000, 3500) for y in (500, 3500)]
    found = locate_in_model(tables(), picks_of((1500, 1800, 1600), flat))
    assert abs(found.position_m[2] - 1000) == pytest.approx(600, abs=1) and found.error_m[2] > 500


def test_the_command_locates_and_keeps_its_tables_where_it_is_told(cli, tmp_path):
    (model := tmp_path / "model.yaml").write_text(dump_yaml(settings()))
    rows = [(*pick.sensor, "P", pick.time_s) for pick in picks_of((1234, 2345, 876))]
    command = "model", "locate", model, write(tmp_path / "p.csv", "x_m,y_m,z_m,phase,time_s", rows)
    (row,) = cli(*command, "--json").rows
    assert [row[f"{a}_m"] for a in "xyz"] == pytest.approx((1234, 2345, 876), abs=0.1)
    assert 1 < row["uncertainty_m"] < 15 and len(list(tmp_path.iterdir())) == 2

    def computed(*more):
        return cli(*command, "--tables", tmp_path / "kept", "--json", *more).rows[0][
            "tables_computed"
        ]

    assert (computed(), computed("--plot", tmp_path / "l.png")) == (8, 0)
    next((tmp_path / "kept").iterdir()).write_bytes(b"torn")
    assert computed() == 1
    assert cli(*command, "--tables", model).status == 2
    model.write_text(dump_yaml(settings({0: 5.9})))
    assert computed() == 8


def test_a_version_1_table_is_still_read(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "tables-v1", tmp_path / "kept")
    small = {"extent_m": {"x": [0, 400], "y": [0, 400], "z": [0, 200]}, "spacing_m": 100}
    layers = [{"top_m": 0, "vp_km_s": 6, "vs_km_s": 3.5}]
    model = tables(folder=tmp_path / "kept", layers=layers, **small)
    assert model.table((0, 0, 0), "P").times_s[4, 4, 2] == pytest.approx(0.1) and not model.computed


def test_bad_picks_are_all_reported_by_line(cli, tmp_path):
    (model := tmp_path / "model.yaml").write_text(dump_yaml(settings(bodies=[VOID], spacing_m=50)))
    rows = [
        (0, 0, -300, "P", 1),
        (0, 0, 0, "X", 1),
        (2000, 2000, 900, "P", 1),
        (1810, 2000, 9, "P", 1),
    ]
    ran = cli("model", "locate", model, write(tmp_path / "p.csv", "x_m,y_m,z_m,phase,time_s", rows))
    faults = ran.err.splitlines()
    assert ran.status == 2 and len(faults) == 3  # the last sensor is on the void's wall
    assert "z points down" in faults[0] and ":3: phase" in faults[1] and "cannot cross" in faults[2]


def test_apparent_velocities_and_error_maps_show_a_slow_body(cli, tmp_path):
    (model := tmp_path / "model.yaml").write_text(dump_yaml(settings(bodies=[ORE], spacing_m=150)))
    sensors, figure = (
        write(tmp_path / "s.csv", "x_m,y_m,z_m", SENSORS),
        ("--plot", tmp_path / "f.png"),
    )
    rows = cli(
        "model", "times", model, sensors, "--source-m", 1500, 2000, 900, "--json", *figure
    ).rows
    assert all(4.5 < row["apparent_velocity_km_s"] < 5.8 and len(row["ray"]) > 2 for row in rows)
    command = "model", "errors", model, sensors, "--points", 3, "--json"
    assert max(row["error_m"] for row in cli(*command, "--locate-in", model).rows) < 1
    assert max(row["error_m"] for row in cli(*command, *figure).rows) > 30


def test_khibinys_corrections_mend_a_regional_location(cli, tmp_path):
    schematic = load_earth_model("khibiny-3d")
    assert "schematic" in schematic.name
    assert [rock.vp_km_s for rock in (*schematic.layers, *schematic.bodies)] == [6.5, 6.0, 6.0, 5.7]
    (model := tmp_path / "m.yaml").write_text(
        dump_yaml(schematic.model_dump() | {"spacing_m": 1200})
    )
    places = {"A": (67.57, 33.41), "B": (67.9, 34.65), "C": (67.92, 33.3), "D": (67.55, 34.8)}
    rows = [(name, *place, 300) for name, place in places.items()]
    stations = write(tmp_path / "s.csv", "station,latitude,longitude,elevation_m", rows)
    options = "--out", tmp_path / "c.csv", "--plot", tmp_path / "c.png"
    assert cli("model", "corrections", model, stations, *options).status == 0
    mine, origin, truth = Place(67.67, 33.729), schematic.origin, Tables(load_earth_model(model))
    seen = [
        Observation(name, Place(*place), wave, ns(time_s), 0.02)
        for wave in "PS"
        for name, place in places.items()
        for time_s in truth.table(origin.point_of(mine), wave).at(origin.point_of(Place(*place)))
    ]
    times = TravelTimes(load_velocity_model("barey"))
    plain, mended = (
        mine.path_to(locate(seen, times, corrections=corrections).place)[0]
        for corrections in (None, read_corrections(tmp_path / "c.csv"))
    )
    print(f"epicentre off by {plain:.2f} km, and by {mended:.2f} km with corrections")
    assert mended < 0.15 and mended < plain / 3
