"""The names that other programs are written against. Add to them; never take one away."""

import inspect
import subprocess
import sys

import pytest
import typer

import arrayd
from arrayd.cli.app import app
from arrayd.config.settings import load_config
from arrayd.publish.schemas import load_schema

COMMANDS = {
    "demo": "--live --state --out --speed --publish --history --http --json --apatity",
    "init": "--array --channels --source --templates --out",
    "check": "--rate-hz --json",
    "configs": "--out",
    "compile": "--install",
    "replay": "--config --inventory --array --templates --channels --start --end --state"
    " --publish --speed --workers --scheduler --json",
    "run": "",
    "reprocess": "--start --end --json",
    "keys": "",
    "listen": "--history --since --server-key --key --json",
    "results": "--since --settings --json",
    "bulletin": "--format --start --end --rejected --detections --agency --author --out --folder",
    "serve": "--http --host --waveforms --inventory --agency --author",
    "evaluate": "--reference --out --start --end --json",
    "explain": "--site --time --state --config --inventory --array --templates --channels --plot"
    " --json",
    "calibrate": "--sites --inventory --array --out --waveforms --channels --band --report"
    " --skip-bad-rows --model --json",
    "score": "--templates --array --schedule --inventory --channels --model --json --skip-bad-rows",
    "discover": "--inventory --array --out --min-events --channels --model --json",
    "confirmed": "--array --json",
    "fk": "--start --length --band --inventory --channels --max-slowness-s-km"
    " --surface-velocity-km-s --check-sensors --json",
    "locate": "--inventory --model --depth-km --corrections --templates --json",
    "correlate": "--master --length --band --inventory --channels --start --end --threshold --out"
    " --onset --grow --json",
    "plot event": "--out --waveforms --inventory",
    "plot fk": "--out --start --inventory --length --capon --array --channels --check-sensors",
    "plot detections": "--out --day --array",
    "plot signals": "--out --inventory --array --channels --start --end",
    "plot array": "--out --band --array --channels",
    "plot map": "--out --start --end",
    "mine yield": "--ml --mc --plot --json",
    "mine stats": "--timezone --only --site --templates --near --start --end --magnitude"
    " --completeness --plot --json",
    "mine triggered": "--blasts --window-h --radius-km --shuffles --out --site --templates --near"
    " --start --end --magnitude --completeness --min-blast --plot --json",
    "mine zone": "--probability --blasts --control-km --site --templates --near --start --end"
    " --magnitude --completeness --min-blast --plot --json",
    "mine source": "--onset --distance-m --phase --units --channels --gain --length --band"
    " --density-kg-m3 --vp-km-s --vs-km-s --q --k --plot --json --inventory --free-surface",
    "mine swarm": "--blast-time --window-h --site --templates --near --plot --json",
    "mine pgv": "--charge-kg --distance-m --limit-mm-s --scatter --plot --json",
    "model locate": "--pick-error-s --tables --plot --json",
    "model times": "--source-m --phase --tables --plot --json",
    "model corrections": "--model --z-m --points --out --tables --plot --json",
    "model errors": "--locate-in --phase --pick-error-s --z-m --points --tables --plot --json",
}
FIELDS = {
    "detection": "id seq array time backazimuth_deg velocity_km_s rel_power snr phase band_hz",
    "event": "id seq revision status event_type needs_review site group candidates origin_time"
    " latitude longitude phases",
    "signal": "id seq array time end_time backazimuth_deg velocity_km_s band_hz",
    "alert": "id seq event_id radius_km height_km probability until",
    "health": "array time latency_s channels",
}
FUNCTIONS = {
    "catalog": "state_dir start end rejected detections agency author",
    "waveforms": "state_dir event beams",
    "fk": "stream inventory start length_s band_hz",
    "fk_scan": "stream inventory window_s step_s band_hz max_slowness_s_km",
    "pick": "trace near",
    "replay": "paths_or_stream inventory templates",
    "subscribe": "endpoint topics history since",
}
SMALLEST_CONFIG = """
version: 1
arrays:
  ARCES:
    inventory: arces.csv
    channels: "NO.AR*.*.BHZ"
    source: seedlink://127.0.0.1:18000
templates: [templates]
state_dir: state
publish: tcp://127.0.0.1:5556
history: tcp://127.0.0.1:5557
http: 127.0.0.1:8080
"""


def commands(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


PARAMETERS = {name: command.params for name, command in commands(typer.main.get_command(app))}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_its_flags(name):
    assert set(COMMANDS[name].split()) <= {flag for one in PARAMETERS[name] for flag in one.opts}


def test_a_flag_has_help_and_takes_the_same_kind_of_value_in_every_command():
    kinds = {}
    for name, parameters in PARAMETERS.items():
        for one in parameters:
            assert one.help, (name, one.opts)
            if (flag := one.opts[0]).startswith("--"):
                kind = one.nargs, one.metavar if flag != "--out" else None
                assert kinds.setdefault(flag, kind) == kind, (name, flag)


@pytest.mark.parametrize("kind", FIELDS)
def test_a_message_has_its_topic_and_fields(kind):
    schema = load_schema(kind)
    assert {"topic", "schema", *FIELDS[kind].split()} <= set(schema["required"])
    assert schema["properties"]["topic"]["pattern"] == rf"^{kind}\..+"
    assert schema["properties"]["schema"] == {"const": 1}


def test_the_page_has_its_routes_and_an_edit_its_fields():
    from arrayd.web import api, editing

    paths = "undo sensors outlines traces fk explain drafts/preview drafts/save"
    paths += " events/{id}/review events/{id}/predicted"
    routes = {route.path for route in (*api.ROUTES, *editing.ROUTES)}
    assert {f"/api/{path}" for path in paths.split()} <= routes
    parts = load_schema("event")["$defs"]
    assert {"decision", "edited", "steps"} <= set(parts["Review"]["properties"])
    assert "manual" in parts["PhaseEvidence"]["properties"]


def test_an_event_has_one_of_three_statuses():
    statuses = load_schema("event")["properties"]["status"]["enum"]
    assert statuses == ["identified", "likely", "unknown"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_arguments(name):
    assert set(FUNCTIONS[name].split()) <= set(inspect.signature(getattr(arrayd, name)).parameters)


def test_the_smallest_config_has_its_keys_and_paths_relative_to_it(tmp_path):
    (tmp_path / "arrayd.yaml").write_text(SMALLEST_CONFIG)
    config = load_config(tmp_path / "arrayd.yaml")
    array = config.arrays["ARCES"]
    assert (array.inventory, array.channels) == (tmp_path / "arces.csv", ("NO.AR*.*.BHZ",))
    assert array.source == "seedlink://127.0.0.1:18000"
    assert (config.templates, config.state_dir) == ((tmp_path / "templates",), tmp_path / "state")
    sockets = config.publish, config.history, config.http
    assert sockets == ("tcp://127.0.0.1:5556", "tcp://127.0.0.1:5557", "127.0.0.1:8080")


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "arrayd", "--help"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported and "replay" in ran.stdout
    assert not imported & {"numba", "obspy", "scipy", "matplotlib"}
