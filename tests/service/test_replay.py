import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice, pairwise

import jsonschema
import numpy as np
import obspy
import pytest

import arrayd
from arrayd.config.inventory import Inventory, read_inventory
from arrayd.config.shipped import shipped
from arrayd.core.errors import InputError
from arrayd.core.messages import from_message, kind_of
from arrayd.core.time import NS, iso
from arrayd.formats.tables import write_csv
from arrayd.ingest.archive import Archive
from arrayd.publish.schemas import load_schema
from arrayd.service.replay import segments
from arrayd.service.replay.conflicts import admit
from arrayd.service.setup import load_replay
from arrayd.store import cuts
from arrayd.store.reader import StoreReader, time_of
from arrayd.store.writer import Store
from docs.generate.messages import RECORDS
from tests.service.running import content, free_port


def test_the_command_prints_what_python_yields(simulated, cli):
    assert cli(*simulated.arguments, "--json").rows == simulated.messages
    assert [m.seq for m in simulated.messages] == list(range(1, len(simulated.messages) + 1))


def test_the_table_says_a_blast_at_kiruna_and_why(arces, cli):
    table = cli(*arces.arguments).out
    event = table[table.index("at Kiruna: identified") :].split("\n\n")[0]
    assert "located at 67." in event and "at ARCES: onset picked" in event and "pass  " in event


@pytest.mark.parametrize("kind", RECORDS)
def test_the_shipped_schema_is_valid(kind):
    jsonschema.Draft202012Validator.check_schema(load_schema(kind))


@pytest.mark.parametrize("recording", ["simulated", "arces"])
def test_real_messages_meet_their_schemas(request, recording):
    messages = request.getfixturevalue(recording).messages
    assert {"detection", "event"} <= {kind_of(m.topic) for m in messages}
    validators = {kind: jsonschema.Draft202012Validator(load_schema(kind)) for kind in RECORDS}
    for message in messages:
        validators[kind_of(message.topic)].validate(json.loads(message.to_json()))
        assert not validators[kind_of(message.topic)].is_valid({**message, "seq": None})
        assert message.provenance.get("simulated", False) == (recording == "simulated")


def test_a_stream_with_no_array_name_gives_the_same(arces):
    stream = obspy.read(arces.waveforms)
    assert list(arrayd.replay(stream, arces.inventory, shipped("templates"))) == arces.messages


def test_stretches_cut_in_the_middle_of_events_add_up_to_the_whole(arces):
    origins = [time_of(m) for m in arces.messages if kind_of(m.topic) == "event"]
    seams = [None, iso(origins[1] + 50 * NS), iso(origins[-1]), None]
    parts = [m for start, end in pairwise(seams) for m in arces.replay(start=start, end=end)]
    assert content(parts) == content(arces.messages) and len(parts) == len(arces.messages)


def test_a_span_of_millennia_costs_no_more_than_the_data_in_it(simulated):
    assert list(simulated.replay(start="1500-01-01", end="9999-01-01")) == simulated.messages


@pytest.mark.parametrize("recording", ["simulated", "arces"])
def test_workers_give_a_serial_runs_output(request, recording, monkeypatch):
    recording = request.getfixturevalue(recording)
    monkeypatch.setattr(segments, "_LONGEST_PIECE", 0.4)
    shares = []
    assert list(recording.replay(workers=2, progress=shares.append)) == recording.messages
    assert shares == sorted(shares) and len(shares) >= 2 and shares[-1] == 1


def test_a_sensor_that_fails_and_recovers_is_reported_alike_by_workers(arces, monkeypatch, caplog):
    monkeypatch.setattr(segments, "_LONGEST_PIECE", 0.5)
    stream = obspy.read(arces.waveforms)
    stream[3].data[24_000:48_000] *= -1
    messages = list(arrayd.replay(stream, arces.inventory))
    health = [message for message in messages if kind_of(message.topic) == "health"]
    assert [set(one.channels.values()) for one in health] == [{"ok", "reversed"}, {"ok"}]
    jsonschema.validate(health[0], load_schema("health"))
    assert caplog.text.count("is reversed, and is left out") == 1
    assert list(arrayd.replay(stream, arces.inventory, workers=2)) == messages


def test_a_dask_cluster_that_loses_a_worker_gives_a_serial_runs_output(
    arces, monkeypatch, tmp_path
):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(segments, "_LONGEST_PIECE", 0.2)
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        )
        address, workers = scheduler.scheduler_address, {}
        for name in "ab":
            options = f"--name {name} --no-nanny --nthreads 1 --no-dashboard --host 127.0.0.1"
            command = [sys.executable, "-m", "dask", "worker", address, *options.split()]
            workers[name] = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(workers[name].kill)
        scheduler.wait_for_workers(2)
        killed = []

        class KillOnFirstPiece(distributed.SchedulerPlugin):
            """Kills the first worker to finish a piece, whose answer is lost with it."""

            def transition(self, key, start, finish, *args, worker=None, **more):
                if "_run_piece" in key and finish == "memory" and not killed:
                    killed.append(scheduler.scheduler.workers[worker].name)
                    workers[killed[0]].kill()

        scheduler.scheduler.add_plugin(KillOnFirstPiece())
        assert list(arces.replay(scheduler=address)) == arces.messages
        assert workers[killed[0]].wait(30) == -signal.SIGKILL


@pytest.mark.parametrize("workers", [None, 2])
def test_an_interrupted_replay_resumes(arces, tmp_path, caplog, workers):
    with closing(arces.replay(state=tmp_path)) as messages:
        list(islice(messages, 3))
    rest = list(arces.replay(state=tmp_path, workers=workers))
    assert "resumes at" in caplog.text and 0 < len(rest) < len(arces.messages)
    assert list(arces.replay(state=tmp_path)) == []
    assert "is complete" in caplog.text and "otherwise" not in caplog.text
    with StoreReader(tmp_path) as store:
        assert list(store.messages()) == arces.messages


@pytest.mark.parametrize("change", ["latitude", "gain", "templates"])
def test_a_replay_that_would_contradict_the_store_is_refused(simulated, tmp_path, change):
    state, inventory = tmp_path / "state", tmp_path / "stations.csv"
    with Store(state) as store:  # as a replay leaves it, without the time that one takes
        settings, setup = load_replay(
            None, simulated.inventory, shipped("templates"), "ARCES", None
        )
        job = segments.ReplayJob(setup, Archive(simulated.waveforms, setup.arrays, settings.ingest))
        admit(store, job)
        store.commit(map(from_message, simulated.messages[:3]))
        admit(store, job)
    rows = list(csv.DictReader(simulated.inventory.read_text().splitlines()))
    if change != "templates":
        rows[0][change] = float(rows[0][change]) + 0.001
    with inventory.open("w") as file:
        write_csv(file, rows, list(rows[0]))
    templates = None if change == "templates" else shipped("templates")
    again = partial(arrayd.replay, simulated.waveforms, inventory, templates, array="ARCES")
    cause = "other settings" if change == "templates" else "other sensors"
    with pytest.raises(InputError, match=f"{cause}.*fresh folder"):
        next(again(state=state))
    with StoreReader(state) as store:
        assert store.last_seq == 3 and len(store.state("replays")) == 2
    list(again(state=state, end=iso(job.archive.start + NS)))


@pytest.mark.parametrize("lack", ["end", "hole"])
def test_an_event_that_was_cut_short_is_made_whole_under_its_id(simulated, tmp_path, lack):
    event = next(m for m in simulated.messages if m.topic == "event.kv1")
    onset = min(obspy.UTCDateTime(phase["time"]) for phase in event["phases"] if phase["time"])
    stream = obspy.read(simulated.waveforms, starttime=onset - 200, endtime=onset + 120)

    def events(data):
        given = data, simulated.inventory, shipped("templates")
        return [m for m in arrayd.replay(*given, state=tmp_path) if kind_of(m.topic) == "event"]

    short = stream.slice(endtime=onset + 35)
    early = events(short + stream.slice(onset + 110) if lack == "hole" else short)[-1]
    assert early.topic == "event.unknown"
    (whole,) = (message for message in events(stream) if message.topic == event.topic)
    assert (whole.id, whole.revision) == (early.id, 2)
    assert events(short.slice(onset - 199)) == []  # and fewer data take nothing back
    with StoreReader(tmp_path) as store:
        assert [e.topic for e in store.events(start=time_of(whole) - 30 * NS)] == [event.topic]


def test_a_paced_replay_reaches_a_subscriber_with_the_same_results(simulated):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with arrayd.subscribe(endpoint) as subscriber:
        began = time.monotonic()
        printed = list(simulated.replay(speed=1000, publish=endpoint))
        assert time.monotonic() - began > 1.0
        assert [subscriber.receive(30) for _ in printed] == printed
    assert content(printed) == content(simulated.messages)


def test_a_config_lends_its_processing_and_never_its_store_or_sockets(simulated, tmp_path, cli):
    templates = shutil.copytree(shipped("templates"), tmp_path / "copied")
    model = shutil.copy(shipped("models", "barey.yaml"), tmp_path / "model.yaml")
    config = tmp_path / "arrayd.yaml"
    text = (
        f"version: 1\narrays:\n  ARCES:\n    inventory: {simulated.inventory}\n"
        "    source: seedlink://127.0.0.1:9\ntemplates: [copied]\nstate_dir: state\n"
        f"publish: ipc://{tmp_path}/socket\nvelocity_model: model.yaml\n"
    )
    config.write_text(text)
    assert (
        cli("replay", simulated.waveforms, "--config", config, "--json").rows == simulated.messages
    )
    assert sorted(tmp_path.iterdir()) == [config, templates, model]


def test_provenance_names_settings_that_the_store_keeps(simulated, tmp_path, cli):
    config = tmp_path / "arrayd.yaml"
    config.write_text("version: 1\nidentification: {schedule: true}\n")
    with closing(simulated.replay(config=config, state=tmp_path / "state")) as messages:
        digest = next(messages).provenance["settings"]
    assert digest != simulated.messages[0].provenance["settings"]
    (kept,) = cli("results", tmp_path / "state", "--settings", digest, "--json").rows
    assert kept["processing"]["identification"]["schedule"] is True
    assert "kiruna" in [template["site"] for template in kept["templates"]]


def test_every_bad_option_is_named_and_nothing_is_written(simulated, tmp_path, cli):
    options = "--speed 0 --workers 0 --start yesterday --publish nowhere --array a.b --templates no"
    ran = cli("replay", simulated.waveforms, *options.split(), "--state", tmp_path / "state")
    assert ran.status == 2 and not (tmp_path / "state").exists()
    for word in ("speed", "workers", "start", "publish", "a.b", "no such file"):
        assert word in ran.err


def test_an_array_placed_by_its_sac_headers_takes_the_templates_name(simulated):
    origin = obspy.UTCDateTime(simulated.messages[0].origin_time)
    stream = obspy.read(simulated.waveforms, endtime=origin + 130)
    inventory = read_inventory(simulated.inventory)
    for trace in stream:
        place = inventory.epoch(trace.id).place
        trace.stats.sac = {"stla": place.latitude, "stlo": place.longitude}
    messages = list(arrayd.replay(stream, templates=shipped("templates")))
    assert {message.topic for message in messages} == {"detection.ARCES", "event.kiruna"}
    assert messages[0].provenance["settings"] == simulated.messages[0].provenance["settings"]


def test_kept_waveforms_have_their_codes_with_an_inventory_of_stations(simulated, tmp_path):
    origin = obspy.UTCDateTime(simulated.messages[0].origin_time)
    stream = obspy.read(simulated.waveforms, endtime=origin + 130).select(component="Z")
    listed = read_inventory(simulated.inventory)
    places = {trace.stats.station: listed.epoch(trace.id).place for trace in stream}
    stations = Inventory.from_places({k: (p.latitude, p.longitude, 0) for k, p in places.items()})
    for trace in stream:
        trace.stats.location, trace.stats.channel = "00", "SHZ"
    messages = list(arrayd.replay(stream, stations, shipped("templates"), state=tmp_path))
    event = next(message for message in messages if kind_of(message.topic) == "event")
    kept = obspy.read(cuts.folder_of(tmp_path, event.id) / "ARCES.mseed")
    assert {trace.id for trace in kept} == {trace.id for trace in stream}
    (cut,) = cuts.cuts_of(tmp_path, event.id)
    assert np.isfinite(cuts.read_cut(tmp_path, event.id, cut).data).sum() == cut.samples


@pytest.mark.parametrize("workers", [2, 7])
@pytest.mark.parametrize("margins", [0.5, 30, 115, 10_000])
def test_pieces_come_in_rounds_that_are_bounded_and_never_grow(workers, margins):
    last = round(margins * 10**9)
    lengths = np.diff([0, *segments._seams(0, last, workers, 10**9), last])
    assert len(lengths) % workers == 0 and lengths.min() > 0
    assert lengths.max() <= 40 * 10**9 and lengths[-1] <= 20 * 10**9
    assert (np.diff(lengths) < workers).all()
