import shutil

import pytest

from arrayd.config.settings import load_config
from arrayd.config.shipped import shipped

ARCES = shipped("geometry", "arces.csv").read_text()
SITE = "version: 1\nsite: Ковдор\nlatitude: 67.557\nlongitude: 30.425\n"
CONFIG = """version: 1
state_dir: state
templates: [site.yaml]
arrays:
  ARCES:
    inventory: arces.csv
    source: seedlink://127.0.0.1:18000
"""


@pytest.fixture
def check(cli, tmp_path):
    def run(*options, config=CONFIG, stations=ARCES, site=SITE):
        for name, text in (("c.yaml", config), ("arces.csv", stations), ("site.yaml", site)):
            (tmp_path / name).write_text(text, encoding="utf-8")
        return cli("check", tmp_path / "c.yaml", *options)

    return run


def of_kind(ran, kind):
    return [row for row in ran.rows if row["kind"] == kind]


def test_init_at_arces_takes_the_shipped_templates_and_checks_clean(cli, tmp_path):
    shutil.copy(shipped("geometry", "arces.csv"), tmp_path / "a: b.csv")
    assert cli("init", tmp_path / "a: b.csv", "--out", tmp_path / "c.yaml").status == 0
    assert '"a: b.csv"' in (tmp_path / "c.yaml").read_text()
    ran = cli("check", tmp_path / "c.yaml", "--json")
    (array,) = of_kind(ran, "array")
    assert (array["array"], len(array["channels"])) == ("ARCES", 25)
    kiruna = next(row for row in of_kind(ran, "site") if row["site"] == "kiruna")
    assert kiruna["distance_km"] == pytest.approx(287, abs=1) and "Pn" in kiruna["calibrated"]
    assert not of_kind(ran, "warning")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a: b.csv", "c.yaml"]


def test_init_asks_for_a_source_only_if_it_was_given_none(cli, tmp_path):
    init = "init", shipped("geometry", "arces.csv"), "--out"
    assert "set its source" in cli(*init, tmp_path / "a.yaml").err
    assert "set its source" not in cli(*init, tmp_path / "b.yaml", "--source", tmp_path).err


def test_init_never_overwrites(cli, tmp_path):
    (tmp_path / "c.yaml").write_text("mine")
    assert cli("init", shipped("geometry", "arces.csv"), "--out", tmp_path / "c.yaml").status == 2
    assert (tmp_path / "c.yaml").read_text() == "mine"


def test_commented_settings_of_init_are_valid_once_uncommented(cli, tmp_path):
    text = cli("init", shipped("geometry", "apatity.csv"), "--array", "Апатиты").out
    for start in ("channels:", "quality:", "  exclude:", "templates:", "retention_days:"):
        assert f"# {start}" in text
        text = text.replace(f"# {start}", start)
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    assert load_config(tmp_path / "c.yaml").arrays["Апатиты"].quality.exclude == ("APB5",)


@pytest.mark.parametrize(
    ("name", "sensors", "waves"),
    [
        ("yka_2012/stations.xml", 18, "seismic"),
        ("ilar_2017/stations.csv", 18, "seismic"),
        ("geres_2006/stations.csv", 13, "seismic"),
        ("rutford_2020/stations.csv", 10, "seismic"),
        ("adki_2017/stations.csv", 6, "infrasound"),
    ],
)
def test_real_inventory_raises_no_doubt_about_its_sensors(
    cli, shared, tmp_path, caplog, name, sensors, waves
):
    cli("init", shared / "recordings" / name, "--out", tmp_path / "c.yaml")
    assert not caplog.records
    (array,) = of_kind(cli("check", tmp_path / "c.yaml", "--json"), "array")
    assert (len(array["channels"]), array["waves"]) == (sensors, waves)


def test_printed_recipe_pasted_back_gives_the_same_recipe(check):
    shown = check().out
    recipe = shown[shown.index("    detection:") :].split("\n\n")[0] + "\n"
    assert check(config=CONFIG + recipe).out == shown
    changed = check("--json", config=CONFIG + recipe.replace("coherence: true", "coherence: false"))
    assert of_kind(changed, "array")[0]["detection"]["coherence"] is False


def test_resolution_is_the_half_power_radius_of_the_array_response(check):
    import numpy as np

    (array,) = of_kind(check("--json"), "array")
    band = array["bands"][1]
    north_km = np.array([channel["north_m"] for channel in array["channels"]]) / 1000
    phases = 2j * np.pi * np.mean(band["band_hz"]) * band["resolution_s_km"] * north_km
    assert abs(np.exp(phases).mean()) ** 2 == pytest.approx(0.5, abs=0.07)


def test_faults_in_config_inventory_and_template_are_all_told(check):
    ran = check(
        config=CONFIG + "    chanels: BHZ\n",
        stations=ARCES.replace("69.53631", "north"),
        site=SITE + "rule: Pn and\n",
    )
    assert ran.status == 2
    for expected in (
        "c.yaml:8: arrays.ARCES.chanels",
        "arces.csv:3: latitude",
        "site.yaml:5: rule",
    ):
        assert expected in ran.err


def test_band_above_nyquist_is_a_fault_only_once_the_rate_is_known(check):
    config = CONFIG + "    detection:\n      bands: [{band_hz: [25, 40]}]\n"
    assert "Nyquist" in of_kind(check("--json", config=config), "warning")[0]["message"]
    ran = check("--rate-hz", 40, config=config)
    assert ran.status == 2 and "c.yaml:9: arrays.ARCES.detection.bands" in ran.err
    assert not of_kind(check("--json", "--rate-hz", 100, config=config), "warning")


KIRUNA = shipped("templates", "kiruna.yaml").read_text()
SWAPPED = ARCES.replace("latitude,longitude", "longitude,latitude")
LINE = "station,latitude,longitude\nA,69.50,25.5\nB,69.51,25.5\nC,69.52,25.5\n"


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"stations": SWAPPED}, "round the other way about; check that latitude and longitude"),
        ({"stations": SWAPPED, "site": KIRUNA}, "km from it; check that latitude and longitude"),
        ({"stations": ARCES.replace("69.53631,25.50711", "25.50711,69.53631")}, "not swapped"),
        ({"stations": ARCES.replace("25.50711", "-25.50711")}, "sign of the longitude"),
        ({"stations": ARCES.replace("69.53631,25.50711", "69.53490,25.50590")}, "at one place"),
        ({"stations": ARCES.replace("411.0", "1348")}, "check its elevation"),
        ({"stations": LINE}, "lie on a line"),
        ({"stations": LINE[:-13]}, "2 sensors give no direction"),
        ({"site": "version: 1\nsite: a\nlatitude: 30.4\nlongitude: 67.6\n"}, "not swapped"),
        ({"site": SITE.replace("67.557", "7.557")}, "no array watches it"),
        ({"site": SITE + "rule: APA.Pn\n"}, "which this config lacks"),
        ({"site": KIRUNA.replace("latitude: 67.837", "latitude: 70.837")}, "but the site lies at"),
        ({"site": KIRUNA, "config": CONFIG.replace("ARCES", "Arces")}, "call this array ARCES"),
        ({"config": CONFIG + "    channels: [ARA*, ARB*, ARX*]\n"}, "ARX* matches nothing"),
        ({"config": CONFIG + "    quality: {exclude: [AR9]}\n"}, "AR9 matches no sensor"),
        ({"config": CONFIG.replace("seedlink://127.0.0.1:18000", "nowhere")}, "is not a folder"),
        ({"config": CONFIG + "publish: tcp://*:5556\n"}, "any machine"),
        ({"config": "version: 1\narrays: {A: {inventory: arces.csv}}\n"}, "only `replay`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_likely_mistake_is_warned_of(check, change, warning):
    messages = [row["message"] for row in of_kind(check("--json", **change), "warning")]
    assert any(warning in message for message in messages), messages


@pytest.mark.parametrize(("channels", "told"), [("ARA*", 1), ("N?.AR*", 1), ("NO.AR*", 0)])
def test_check_says_what_a_seedlink_server_is_asked_without_a_network_code(check, channels, told):
    ran = check(config=CONFIG + f"    channels: [{channels}]\n")
    assert ran.status == 0 and ran.out.count("no exact network code is given for ARA0") == told


INSTRUMENTS = """\
id,lat,lon,azimuth,dip,gain,units,ScaleFreq,start_time,end_time
N.A..BHZ,69.530,25.50,0,-90,,,,2001-01-01,2010-01-01
N.A..BHZ,69.530,25.50,0,-90,2e9,M/S,1,2010-01-01,
N.A..BH1,69.530,25.50,20,0,2e9,M/S,1,2001-01-01,
N.A..BH2,69.530,25.50,80,0,2e9,V,1,2001-01-01,
N.B..BHZ,69.535,25.51,0,90,2e9,M/S,1,2001-01-01,
N.B..BH1,69.535,25.51,,,2e9,M/S,1,2001-01-01,
N.C..BHZ,69.530,25.52,0,-90,12.566,NM,1,2001-01-01,
N.D..BHZ,69.525,25.51,0,-90,2e9,NM/S,1,2001-01-01,
"""


def test_check_shows_each_instrument_and_names_those_that_disagree(check):
    config = f"{CONFIG}    detection: {{surface_velocity_km_s: 4}}\n"
    ran = check("--json", config=config, stations=INSTRUMENTS)
    shown = {row["id"]: row for row in of_kind(ran, "array")[0]["channels"]}
    wanted = {"dip_deg": -90, "units": "nm/s", "counts_per_unit": 2, "epoch_start": "2010-01-01"}
    assert wanted.items() <= shown["N.A..BHZ"].items()
    assert (shown["N.A..BH1"]["azimuth_deg"], shown["N.B..BHZ"]["polarity"]) == (20, "reversed")
    warnings = "\n".join(row["message"] for row in of_kind(ran, "warning"))
    for told in (
        "N.A..BH2: left out: the gain's units, 'V', are not",
        "N.A..BH1, N.A..BH2: 60 degrees apart",
        "N.A..BHZ: before 2010-01-01: left out: no gain is given",
        "N.B..BHZ: reversed",
        "N.B..BH1: left out: the azimuth is unknown",
        "N.C..BHZ: stated in NM, unlike most, and converted to nm/s",
        "N.D..BHZ: the gain is over 100 times off",
        "the surface velocity corrects nothing: N.A..BHZ",
    ):
        assert told in warnings
