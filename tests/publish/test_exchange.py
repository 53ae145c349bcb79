"""What other systems make of our bulletins, by readers that we did not write."""

import codecs
import csv
import io
import re
import shutil
import warnings
from dataclasses import replace
from typing import NamedTuple

import obspy
import pytest
from obspy.io.quakeml.core import _validate as is_quakeml
from obspy.io.seiscomp.core import validate as is_scml
from pisces.tables import css3

import arrayd
from arrayd.config.shipped import shipped
from arrayd.core.details import Details, ModelPosition, SourceMedians
from arrayd.core.geometry import Place
from arrayd.core.records import PhaseEvidence
from arrayd.core.time import NS, ns
from arrayd.events.location import EventLocator
from arrayd.formats.bulletins.reader import read_bulletin
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store
from tests.publish.bulletin_events import (
    BLAST,
    EVENTS,
    MIDNIGHT,
    STATE,
    TELESEISM,
    filled,
    phase,
    review,
)
from tests.publish.samples import detection

FORMATS = ["quakeml", "scml", "nordic", "ims1.0", "css3.0"]
# Half of the last digit: of origin time, degrees, magnitude, backazimuth and slowness.
PRECISION = {
    "quakeml": (1e-6, 1e-7, 1e-7, 1e-6, 1e-5),
    "scml": (1e-6, 1e-7, 1e-7, 1e-6, 1e-5),
    "nordic": (1e-3, 5e-6, 0.05, 0.05, 0.01),
    "ims1.0": (5e-3, 5e-5, 0.05, 0.05, 0.05),
    "css3.0": (1e-5, 5e-5, 5e-3, 5e-3, 5e-3),
}
NOTES = [
    '=HYPERLINK("x") </text><b>&amp; ]]> | 北京 Ж \\u0041',
    "x" * 70 + " SPEC AVERAGE MO 1 XNEAR (#PRIME) " * 9 + "\nSTOP\r\nEvent 1\t" + "ق" * 200,
]


class Pick(NamedTuple):
    id: object
    station: str
    phase: str
    time_s: float
    backazimuth_deg: float | None
    slowness_s_deg: float | None
    used: bool


class Read(NamedTuple):
    time_s: float
    place: tuple[float, float] | None
    magnitudes: dict[str, float]
    picks: list[Pick]
    text: str


@pytest.fixture
def export(cli, tmp_path):
    def run(state, kind, *more):
        ran = cli("bulletin", state, "--format", kind, "--out", tmp_path / "out" / kind, *more)
        assert ran.status == 0, ran.err
        return tmp_path / "out" / kind

    return run


def catalog_of(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", ".* indicator F has not been mapped")
        return obspy.read_events(str(path))


def table(prefix, name):
    kind = getattr(css3, name.title())
    lines = prefix.with_name(f"{prefix.name}.{name}").read_text("ascii").splitlines()
    width = sum(column.info["width"] + 1 for column in kind.__table__.columns) - 1
    assert {len(line) for line in lines} <= {width}
    return [kind.from_string(line) for line in lines]


def read(path):
    return list(by_pisces(path) if path.name == "css3.0" else map(by_obspy, catalog_of(path)))


def by_obspy(event):
    origin = event.origins[0]
    used = {str(each.pick_id) for each in origin.arrivals if each.time_weight}
    picks = [
        Pick(
            str(p.resource_id).rpartition("/")[2],
            *(p.waveform_id.station_code, p.phase_hint, p.time.timestamp),
            *(p.backazimuth, p.horizontal_slowness, str(p.resource_id) in used),
        )
        for p in event.picks
        if p.phase_hint not in ("END", "IAML", "IAmb")
    ]
    placed = origin.latitude is not None and "not-located" not in str(origin.method_id)
    return Read(
        origin.time.timestamp,
        (origin.latitude, origin.longitude) if placed else None,
        {each.magnitude_type.lower(): each.mag for each in event.magnitudes},
        picks,
        "\n".join(each.text for each in event.comments + origin.comments),
    )


def by_pisces(prefix):
    origins = {row.orid: row for row in table(prefix, "origin")}
    arrivals = {row.arid: row for row in table(prefix, "arrival")}
    for event in table(prefix, "event"):
        origin = origins[event.prefor]
        picks = [
            Pick(
                *(row.arid, row.sta, row.phase, seen.time),
                *(None if value == -1 else value for value in (seen.azimuth, seen.slow)),
                row.timedef == "d",
            )
            for row in table(prefix, "assoc")
            if row.orid == origin.orid
            for seen in [arrivals[row.arid]]
        ]
        yield Read(
            origin.time,
            None if origin.lat == -999 else (origin.lat, origin.lon),
            {m.magtype: m.magnitude for m in table(prefix, "netmag") if m.orid == origin.orid},
            picks,
            "\n".join(r.remark for r in table(prefix, "remark") if r.commid == event.commid),
        )


def assert_whole(found, events, kind):
    time_s, degrees, size, turn, slow = (1.001 * half for half in PRECISION[kind])
    assert len(found) == len(events)
    for theirs, ours in zip(found, events, strict=True):
        if (source := ours.distant_source or ours).place:
            assert theirs.time_s == pytest.approx(source.origin_time / NS, abs=time_s)
            assert theirs.place == pytest.approx((source.latitude, source.longitude), abs=degrees)
        else:
            assert theirs.time_s == pytest.approx(ours.origin_time / NS, abs=0.1)
            assert (theirs.place is None) == (ours.site is None)
        sizes = {name: getattr(ours, name) for name in ("mb", "ml", "mc")}
        sizes = {name: value for name, value in sizes.items() if value is not None}
        assert theirs.magnitudes == pytest.approx(sizes, abs=size)
        picked = sorted((p for p in ours.phases if p.outcome == "picked"), key=lambda p: p.time)
        for pick, known in zip(theirs.picks, picked, strict=True):
            assert pick.phase == known.phase
            assert pick.time_s == pytest.approx(known.time / NS, abs=5.1e-4)
            assert pick.backazimuth_deg == pytest.approx(known.backazimuth_deg, abs=turn)
            slowness = 111.194927 / known.velocity_km_s
            assert pick.slowness_s_deg == pytest.approx(slowness, abs=slow)


@pytest.fixture(scope="module")
def arces(shared, tmp_path_factory):
    state, folder = tmp_path_factory.mktemp("arces"), shared / "recordings" / "arces_2019"
    inputs = (folder / "waveforms.mseed", folder / "stations.csv", shipped("templates"))
    messages = arrayd.replay(*inputs, array="ARCES", state=state)
    ids = list(dict.fromkeys(m.id for m in messages if m.topic == "event.kiruna"))
    review(state, ids[0], "confirmed", analyst="Åse", note=NOTES[0])
    review(state, ids[1], "rejected")
    review(state, ids[2], "reassigned", site=None, event_type="earthquake")
    review(state, ids[3], "noted", note=NOTES[1])
    return state


@pytest.mark.parametrize("kind", FORMATS)
def test_the_real_arces_replay_comes_back_whole_with_its_reviews(export, arces, kind):
    with StoreReader(arces) as store:
        events = [event for event in store.events() if event.exists]
    assert len(events) >= 4 and sum(bool(event.review) for event in events) == 3
    assert any(event.mc for event in events)
    assert_whole(read(export(arces, kind)), events, kind)


def test_picks_have_the_codes_of_the_data_where_the_inventory_names_only_stations(arces, tmp_path):
    def ids(state):
        return {pick.waveform_id.id for event in arrayd.catalog(state) for pick in event.picks}

    older = shutil.copytree(arces, tmp_path / "older")
    with Store(older) as store:
        arrays = store.state("arrays")
        for sensor in arrays["ARCES"]["sensors"]:
            del sensor["channel"]
        store.commit((), {"arrays": arrays})
    assert ids(arces) == ids(older) == {"NO.ARCES.00.BHZ"}
    shutil.rmtree(older / "waveforms")
    assert ids(older) == {"XX.ARCES..BHZ"}


def test_kept_waveforms_and_beams_open_as_a_stream(arces):
    event = arrayd.catalog(arces)[0]  # a clear blast at Kiruna
    stream = arrayd.waveforms(arces, event)
    sensors = obspy.Stream([trace for trace in stream if "beam" not in trace.stats])
    assert len(sensors) >= 20 and sensors.select(id="NO.ARA0.00.BHZ")[0].stats.coordinates.latitude
    assert arrayd.waveforms(arces, str(event.resource_id).split("/")[-1], beams=False) == sensors
    for pick in event.picks:
        (beam,) = (t for t in stream if t.stats.get("beam", {}).get("time") == pick.time)
        assert (beam.stats.location, beam.stats.station) == (pick.phase_hint, "ARCES")
        assert beam.stats.beam.backazimuth_deg == pick.backazimuth
    first = event.picks[0]
    (beam,) = stream.select(location=first.phase_hint)
    before, after = (beam.slice(first.time + s, first.time + s + 3).std() for s in (-5, 0))
    assert after > 2 * before
    with pytest.raises(arrayd.InputError, match="no event has the id"):
        arrayd.waveforms(arces, "absent")


@pytest.mark.parametrize("kind", FORMATS)
def test_awkward_and_unlocated_events_come_back_whole(export, tmp_path, kind):
    path = export(filled(tmp_path), kind)
    assert_whole(read(path), EVENTS, kind)
    assert [each.place is None for each in read_bulletin(path).events] == [0, 0, 1, 0]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_teleseism_has_the_origin_that_its_array_gives(export, tmp_path, kind):
    _, far = read(path := export(filled(tmp_path, [TELESEISM]), kind))
    assert kind == "css3.0" or sum(each.teleseism for each in read_bulletin(path).events) == 1
    assert far.time_s == pytest.approx(TELESEISM.distant_source.origin_time / NS, abs=0.006)
    assert (far.place, far.magnitudes) == ((41.3, 129.1), {"mb": 5.4})
    assert [(pick.phase, pick.used) for pick in far.picks] == [("P", 1), ("Px", 0), ("pP", 1)]
    assert far.picks[0].time_s == pytest.approx(TELESEISM.origin_time / NS, abs=1e-3)


def test_the_xml_validates_with_all_that_can_be_asked_for(export, arces, tmp_path):
    review(filled(tmp_path, [*EVENTS, TELESEISM]), "south", "rejected")
    for state in (arces, tmp_path):
        more = ("--rejected", "--detections", "--agency", "<&>", "--author", "Ж")
        assert is_quakeml(str(export(state, "quakeml", *more)), verbose=True)
        assert is_scml(str(path := export(state, "scml", *more)), verbose=True)
    assert "<type>not locatable</type>" in path.read_text("utf-8")


def test_obspy_turns_our_quakeml_into_nordic(tmp_path):
    catalog = arrayd.catalog(filled(tmp_path, EVENTS[:3]))
    with warnings.catch_warnings(action="ignore"):
        catalog.write(str(tmp_path / "select.out"), format="NORDIC")
        assert len(obspy.read_events(str(tmp_path / "select.out"))) == 3
    streams = [pick.waveform_id for event in catalog for pick in event.picks]
    assert all(each.network_code and each.channel_code for each in streams)


@pytest.mark.parametrize("kind", ["quakeml", "scml", "nordic", "css3.0"])
def test_the_ellipse_comes_back(export, tmp_path, kind):
    path = export(filled(tmp_path), kind)
    if kind == "css3.0":
        errors = table(path, "origerr")[0]
        found = (errors.smajax, errors.sminax, errors.strike)
        assert errors.sxx + errors.syy == pytest.approx((144 + 16) / 5.991, rel=1e-4)
    else:
        errors = catalog_of(path)[0].origins[0].origin_uncertainty
        scale = 1e-3 * (5.991**0.5 if kind == "nordic" else 1)  # which has one sigma
        axes = (errors.max_horizontal_uncertainty, errors.min_horizontal_uncertainty)
        found = (*(scale * axis for axis in axes), errors.azimuth_max_horizontal_uncertainty)
    assert found == pytest.approx((12, 4, 30), rel=2e-3)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("note", NOTES, ids=["markup", "keywords"])
def test_names_and_notes_stay_text(export, tmp_path, kind, note):
    review(filled(tmp_path), "blast", "confirmed", note=note, analyst="Åse")
    path = export(tmp_path, kind, "--agency", "КоФ", "--author", "=1+1")
    found = read(path)
    assert_whole(found, EVENTS, kind)
    text = found[0].text
    if kind in ("nordic", "css3.0"):
        assert not re.search("(?m)^ *(SPEC|XNEAR|STOP)", text)
        text = codecs.decode(text.replace("\n>", "").replace(" ", ""), "unicode_escape")
        assert "Расвумчорр,Åäöø" in text and "agency:КоФ" in text
    if kind == "nordic":
        assert {len(line) for line in path.read_bytes().splitlines()} == {80}
    if kind == "ims1.0":
        text = re.sub(r"(?m)^ *\(|\)$", "", text)
    assert "".join(note.split()) in "".join(text.split())


@pytest.mark.parametrize("kind", ["quakeml", "scml", "ims1.0", "css3.0"])
def test_a_picks_id_names_that_pick_in_every_revision(export, tmp_path, kind):
    before = [pick for event in read(export(filled(tmp_path), kind)) for pick in event.picks]
    phases = (phase("Pn", MIDNIGHT, 1.0), *BLAST.phases[1:3], phase("Lg", MIDNIGHT, 111.0))
    with Store(tmp_path) as store:
        store.commit([replace(BLAST, phases=phases)])
    after = [pick for event in read(export(tmp_path, kind)) for pick in event.picks]
    assert len(set(before) & set(after)) == len(after) - 2
    assert len({pick.id for pick in before + after}) == len(before) + 2


@pytest.mark.parametrize("kind", FORMATS)
def test_a_pick_that_the_locator_did_not_use_has_no_weight(export, tmp_path, kind):
    phases = (
        phase("Pn", MIDNIGHT, 56),
        phase("Pg", MIDNIGHT, 60, residual_s=9.0, set_aside=("time",)),
        phase("Sn", MIDNIGHT, 99, residual_s=9.0, notes=("its time fits too badly to be used",)),
        phase("Lg", MIDNIGHT, 112, set_aside=("backazimuth",)),
    )
    path = export(filled(tmp_path, [replace(BLAST, phases=phases)]), kind)
    assert [pick.used for pick in read(path)[0].picks] == [True, False, False, True]
    if kind == "css3.0":
        assert table(path, "origerr")[0].sdobs == 0.2
    else:
        assert catalog_of(path)[0].origins[0].quality.standard_error == pytest.approx(0.2)
    if kind == "ims1.0":
        assert re.findall(r" ([T_][A_][S_]) ", path.read_text("utf-8")) == [
            "TAS",
            "_A_",
            "_A_",
            "T_S",
        ]


def test_the_locator_says_what_it_set_aside():
    from arrayd.config.velocity import load_velocity_model
    from arrayd.locate.traveltimes import TravelTimes

    times, source = TravelTimes(load_velocity_model("barey")), Place(67.8, 20.2)
    arrays = {name: source.moved(300, turn) for name, turn in (("A", 0), ("B", 120), ("C", 240))}
    phases = [
        phase(name, MIDNIGHT, times.time_s(name, 300), array, time_error_s=0.1, **aim)
        for array, place in arrays.items()
        for aim in [{"backazimuth_deg": place.path_to(source)[1]}]
        for name in ("Pn", "Sn")
    ]
    phases[1] = replace(phases[1], time=phases[1].time + ns(40))
    phases[2] = replace(phases[2], backazimuth_deg=phases[2].backazimuth_deg - 90)
    _, fitted = EventLocator(times, None, lambda *_: None, arrays).locate(phases, source)
    assert [each.set_aside for each in fitted] == [None, ("time",), ("backazimuth",), *[None] * 3]


def test_each_sensor_of_a_mine_counts_as_a_station(export, tmp_path):
    ids = [f"MN.S{n}..GPZ" for n in range(6)]
    place = {"latitude": 67.64, "longitude": 33.81}
    mine = {"units": "nm/s", **place, "sensors": [{"id": id, **place} for id in ids]}
    usual = {"array": "mine", "outcome": "picked", "residual_s": 0.001}
    phases = tuple(
        PhaseEvidence(phase=wave, time=MIDNIGHT + ns(after_s), notes=(id,), **usual)
        for wave, after_s in (("P", 0.001), ("S", 0.3))
        for id in ids
    )
    details = Details(
        hypocentre=ModelPosition(elevation_m=250.0, z_error_m=12.0),
        source=SourceMedians(phase="S", sensors=4, corner_in_band=True, mw=-1.3),
    )
    with Store(tmp_path) as store:
        event = replace(BLAST, phases=phases, details=details, ml=None, mc=None)
        store.commit([event], STATE | {"arrays": {"mine": mine}})
    for kind in FORMATS[:-1]:
        (event,) = catalog_of(export(tmp_path, kind))
        origin, (size,) = event.origins[0], event.magnitudes
        assert (origin.quality.used_station_count, len(event.picks)) == (6, 12)
        assert origin.depth == pytest.approx(-250, abs=51)
        assert (size.magnitude_type.lower(), size.mag) == ("mw", -1.3)


def test_detections_of_no_event_come_on_request(export, cli, tmp_path):
    owned, freed, lone = (detection(n, time=MIDNIGHT + ns(n)) for n in (56, 57, 900))
    events = [
        replace(BLAST, phases=(owned.as_phase("Pn"),)),
        replace(BLAST, id="false", phases=(freed.as_phase("Pn"),)),
    ]
    review(filled(tmp_path, [owned, freed, lone, *events]), "false", "rejected")
    times = [each.time / NS for each in (owned, freed, lone)]
    for kind in ("quakeml", "nordic", "ims1.0"):
        found = [p for e in catalog_of(export(tmp_path, kind, "--detections")) for p in e.picks]
        onsets = [p.time.timestamp for p in found if p.backazimuth]
        assert onsets == pytest.approx(times, abs=1e-3)
        assert len(catalog_of(export(tmp_path, kind))) == 1
    path = export(tmp_path, "css3.0", "--detections")
    assert len({row.arid for row in table(path, "arrival")}) == 3
    assert len(table(path, "assoc")) == len(table(path, "origin")) == 1
    text = export(tmp_path, "scml", "--detections").read_text("utf-8")
    assert (text.count("<pick "), text.count("<event ")) == (3, 1)
    late = ("--format", "picks", "--detections", "--start", "2021-01-01T00:00:30")
    rows = csv.DictReader(io.StringIO(cli("bulletin", tmp_path, *late).out))
    assert [row["event"] for row in rows] == ["", ""]


def test_the_agency_and_author_come_from_the_store_or_the_flags(export, cli, tmp_path):
    with Store(filled(tmp_path)) as store:
        store.commit((), {"credit": {"agency": "NAO", "author": "kola"}})
    for kind in ("quakeml", "scml", "nordic"):
        event = catalog_of(export(tmp_path, kind))[0]
        for part in (event.origins[0], event.magnitudes[0], event.picks[0]):
            assert part.creation_info.agency_id == "NAO"
    assert catalog_of(export(tmp_path, "ims1.0"))[0].origins[0].creation_info.author == "NAO"
    assert table(export(tmp_path, "css3.0", "--agency", "BER"), "origin")[0].auth == "BER:kola"
    assert arrayd.catalog(tmp_path, author="Åse")[0].creation_info.author == "Åse"
    ran = cli("bulletin", tmp_path, "--agency", "x" * 65)
    assert ran.status == 2 and "--agency" in ran.err


def test_printed_css_is_the_tables_one_after_another(export, cli, tmp_path):
    prefix = export(filled(tmp_path), "css3.0")
    _, *parts = re.split(r"(?m)^# (\w+)\n", cli("bulletin", tmp_path, "--format", "css3.0").out)
    files = {path.suffix[1:]: path.read_text() for path in prefix.parent.iterdir()}
    assert dict(zip(parts[::2], parts[1::2], strict=True)) == files
