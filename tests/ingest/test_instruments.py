"""Waveforms with ordinary metadata give the right direction, and faults in them are named."""

import csv
import re

import numpy as np
import obspy
import pytest
from obspy import Stream, Trace, UTCDateTime

import arrayd
from arrayd.config.epochs import Epoch
from arrayd.config.inventory import Inventory, read_inventory
from arrayd.core.geometry import Place
from arrayd.core.time import NS
from arrayd.ingest.archive import Archive, ArrayInput
from arrayd.store.cuts import cuts_of, read_cut, write_cut
from tests.ingest import descriptions as d

T0 = UTCDateTime(2020, 1, 1)
TIMES = np.arange(4000) / 40
GERES = "2006-10-09T01:47:02.5", 3, (1, 3)


def wave(derivative=0):
    """Velocity in nm/s, or its derivative or integral."""
    omegas = 2 * np.pi * np.array([[0.2], [1.3], [4.1], [13.0]])
    return (100 * (1j * omegas) ** derivative * np.exp(1j * omegas * TIMES)).real.sum(axis=0)


def trace(id, data, start=T0, **more):
    codes = dict(zip(("network", "station", "location", "channel"), id.split("."), strict=True))
    return Trace(np.array(data, "f4"), codes | {"sampling_rate": 40, "starttime": start} | more)


def places(ids, **more):
    return [Epoch(id, Place(60 + n / 100, 10), **more) for n, id in enumerate(ids)]


def whole(source, epochs, channels=None):
    archive = Archive(source, [ArrayInput("A", Inventory(epochs), channels)])
    return archive.cut("A", T0.ns, T0.ns + 100 * NS), archive


def test_sensors_of_another_quantity_are_converted_however_the_data_are_cut():
    ids = [f"N.S{n}..BHZ" for n in range(4)]
    epochs = [
        *places(ids[:2], units="nm/s"),
        *places(ids[2:3], units="nm"),
        *places(ids[3:], units="nm/s2"),
    ]
    stream = Stream(map(trace, ids, (wave(), wave(), wave(-1), wave(1) + 5000)))
    block, archive = whole(stream, epochs)
    assert block.geometry.units == "nm/s"
    assert abs(block.data[:, 400:-400] - wave()[400:-400]).max() < 2
    pieces = np.hstack([span[0].data for span in archive.blocks(length_s=7)])
    np.testing.assert_array_equal(pieces, block.data)


def test_calib_follows_each_trace_and_yields_to_the_inventorys_gain():
    ids = ["N.S0..BHZ"]
    halves = [trace(ids[0], wave()[:2000] * 2, calib=0.5), trace(ids[0], wave()[2000:], T0 + 50)]
    assert whole(Stream(halves), places(ids))[0].data[0] == pytest.approx(wave(), abs=1e-3)
    block, _ = whole(Stream(halves[:1]), places(ids, gain=0.5, units="nm/s"))
    assert block.data[0, :2000] == pytest.approx(wave()[:2000], abs=1e-3)


def test_a_sensitivity_in_sacs_scale_divides():
    ids, scales = ["N.S0..BHZ", "N.S1..BHZ", "N.S2..BHZ"], (6e8, 6e8, 24e8)
    counts = [np.rint(wave() * scale / 6e8) for scale in scales]
    stream = Stream(
        trace(i, x, calib=s, sac={"scale": s}) for i, x, s in zip(ids, counts, scales, strict=True)
    )
    assert abs(whole(stream, places(ids))[0].data - wave()).max() <= 0.51


def test_a_header_that_contradicts_the_inventory_is_named(caplog):
    stream = Stream([trace("N.S0..BHZ", wave(), sac={"cmpaz": 0, "cmpinc": 180})])
    assert whole(stream, places(["N.S0..BHZ"]))[0].data[0] == pytest.approx(-wave(), abs=1e-3)
    assert not caplog.text
    assert whole(stream, places(["N.S0..BHZ"], dip_deg=-90))[0].data[0] == pytest.approx(
        wave(), abs=1e-3
    )
    assert "N.S0..BHZ: the waveforms' header points 180 degrees from the inventory" in caplog.text


def test_units_follow_the_epochs_and_each_loss_is_told_once(caplog):
    ids, edge = [f"N.S{n}..BHZ" for n in range(4)], T0.ns + 50 * NS
    epochs = [*places(ids, gain=0.5, units="nm/s", end=edge), *places(ids, start=edge)]
    _, archive = whole(Stream(trace(id, wave()) for id in ids), epochs)
    blocks = [block for span in archive.blocks() for block in span]
    assert [block.geometry.units for block in blocks] == ["nm/s", "counts"]
    assert caplog.text.count("N.S3..BHZ: no gain is given, so the array stays in counts") == 1


def test_a_z_that_lies_down_is_left_out_by_name(caplog):
    axes = {"N.S0..BHZ": (90, 0), "N.S0..BHN": (0, 0), "N.S0..BHE": (0, -90), "N.S1..BHZ": (0, -90)}
    epochs = [Epoch(id, Place(60, 10), None, *axis) for id, axis in axes.items()]
    block, _ = whole(Stream(trace(id, wave()) for id in axes), epochs, ["BHZ"])
    assert [sensor.id for sensor in block.geometry.channels] == ["N.S1..BHZ"]
    assert "N.S0..BHZ: left out: by its dip, another component" in caplog.text


def test_data_that_no_epoch_covers_are_named(caplog):
    whole(Stream([trace("N.S0..BHZ", wave())]), places(["N.S0..BHZ"], end=0))
    assert "N.S0..BHZ: no epoch covers the data" in caplog.text


@pytest.mark.parametrize("code", ["ZH", "BH3", "SH1", "EKZ", "z0"])
@pytest.mark.parametrize("bare", [False, True])
def test_a_channel_that_the_user_names_is_taken_whatever_its_code(code, bare):
    ids = [f"N.S{n}..{code}" for n in range(3)]
    epochs = places([id.split(".")[1] for id in ids] if bare else ids)
    for pattern in (code, f"N.*.*.{code}"):
        assert len(Inventory(epochs).geometry("A", [pattern]).sensors) == 3
        block, _ = whole(Stream(trace(id, wave()) for id in ids), epochs, [pattern])
        assert abs(block.data - wave()).max() < 1e-3


def test_rotated_components_are_kept_with_an_event_as_they_came_out(tmp_path):
    motion = np.array([wave(), wave()[::-1], np.roll(wave(), 7)])
    ids, axes = [f"N.S0..BH{code}" for code in "UVW"], [(a, -35.26) for a in (90, 210, 330)]
    stream = Stream(trace(id, d.direction(*a) @ motion) for id, a in zip(ids, axes, strict=True))
    epochs = [Epoch(id, Place(60, 10), None, *a) for id, a in zip(ids, axes, strict=True)]
    block, _ = whole(stream, epochs)
    wanted = [
        d.direction(s.azimuth_deg or 0, 0 if s.azimuth_deg else -90)
        for s in block.geometry.channels
    ]
    assert block.data == pytest.approx(np.array(wanted) @ motion, abs=1e-2)
    write_cut(tmp_path, "e", block, False)
    kept = read_cut(tmp_path, "e", cuts_of(tmp_path, "e")[0])
    assert kept.geometry == block.geometry and (kept.data == block.data).all()


@pytest.mark.parametrize("by_station", [False, True])
def test_sacs_orientation_is_used(shared, tmp_path, by_station):
    stream = obspy.read(shared / "recordings/kev_2007/H02*")
    z, n, e = (stream.select(component=c)[0] for c in "ZNE")
    z.data, n.data, e.data = -z.data, -e.data, n.data
    for one, azimuth, incidence in (z, 0, 180), (n, 270, 90), (e, 0, 90):
        one.stats.sac.update(
            {"stla": 69.7553, "stlo": 27.0067, "cmpaz": azimuth, "cmpinc": incidence}
        )
        one.write(str(tmp_path / one.id), "SAC")
    listed = Inventory.from_places({"KEV": (69.7553, 27.0067, None)}) if by_station else None
    found = arrayd.fk(tmp_path, listed, "2007-08-15T12:00:33.5", 2, (2, 8))
    assert found.backazimuth_deg == pytest.approx(193.6, abs=1)


@pytest.fixture(scope="module")
def geres(shared):
    folder = shared / "recordings/geres_2006"
    stream, inventory = (
        obspy.read(folder / "waveforms.mseed"),
        read_inventory(folder / "stations.csv"),
    )
    for one in stream:
        one.data = np.rint(one.data).astype("i4")
    return stream, inventory, arrayd.fk(stream, inventory, *GERES).backazimuth_deg


def test_a_wfdisc_gives_its_calib_and_loses_only_its_faulty_rows(geres, tmp_path, caplog):
    stream, inventory, _ = geres
    with (tmp_path / "a.w").open("wb") as samples, (tmp_path / "a.wfdisc").open("w") as rows:
        for n, one in enumerate(stream):
            calib = 0.02 if n < 3 else 1.0
            rows.write(d.wfdisc_row(one, calib, 1.0, "e1" if n == 12 else "s3", samples.tell()))
            samples.write(
                np.rint(one.data / calib).astype(">i4").view("u1").reshape(-1, 4)[:, 1:].tobytes()
            )
        rows.write(d.wfdisc_row(stream[12], 1.0, 1.0, "s4", samples.tell() - 40) + "junk\n")
    found = arrayd.fk(tmp_path, inventory, *GERES)
    expected = arrayd.fk(stream[:12], inventory, *GERES).backazimuth_deg
    assert (found.sensors, found.backazimuth_deg) == (12, pytest.approx(expected, abs=0.1))
    name = stream[12].stats.station
    for told in (f":13: {name} SHZ: skipped: the datatype e1", "a.w ends after 10 of", ":15: junk"):
        assert told in caplog.text


@pytest.mark.parametrize(
    ("pattern", "damage", "cause"),
    [
        (r"CHK2 +-?\d+", "CHK2    12345", "its checksum is wrong"),
        (r"DAT2\n.*\n", "DAT2\n", "its samples are damaged or too few"),
        (r"CHK2.*", "", "it is cut short"),
    ],
)
def test_an_ims_message_loses_only_its_damaged_channel(
    geres, tmp_path, caplog, pattern, damage, cause
):
    stream, inventory, expected = geres
    stream.copy().write(str(path := tmp_path / "message"), "GSE2")
    body = re.sub(pattern, damage, path.read_text(), count=1)
    path.write_text(f"BEGIN IMS1.0\nDATA_TYPE WAVEFORM IMS1.0:CM6\n{body}STOP\n", newline="\r\n")
    found = arrayd.fk(path, inventory, *GERES)
    assert (found.sensors, found.backazimuth_deg) == (12, pytest.approx(expected, abs=1))
    assert f"GEA1 SHZ: skipped: {cause}" in caplog.text


def test_fk_leaves_out_filler_as_the_daemon_does_unless_told_not_to(shared, caplog):
    folder, onset = shared / "recordings/arces_2019", UTCDateTime("2019-01-01T00:27:49.5")
    stream = obspy.read(folder / "waveforms.mseed", starttime=onset - 200, endtime=onset + 60)
    for n, one in enumerate(stream):
        one.data = np.rint(one.data * 1e9 + 5000 + 300 * n).astype("i4")
        first = int((onset + 1.5 - one.stats.starttime) * 10)
        one.data[first : first + 190 * (n in (3, 9, 20))] = 0
    given = stream, folder / "stations.csv"
    found = arrayd.fk(*given, onset, 3, (3, 4.8))
    assert (found.sensors, found.backazimuth_deg) == (22, pytest.approx(225, abs=2))
    assert "ARA3, ARC1, ARD5: a glitch or filler in the window, and left out" in caplog.text
    assert arrayd.fk(*given, onset, 3, (3, 4.8), check_sensors=False).sensors == 25
    for check, sensors in (True, 22), (False, 25):
        scan = arrayd.fk_scan(
            *given, 3, 1, (3, 4.8), start=onset, end=onset + 9, check_sensors=check
        )
        assert scan.sensors[0] == sensors


def test_a_reversed_microbarograph_is_turned_over_or_else_left_out(shared, tmp_path, caplog):
    folder = shared / "recordings/adki_2017"
    lines = ["id,lat,lon,dip,gain,units"]
    for row in csv.DictReader((folder / "stations.csv").read_text().splitlines()):
        dip = 90 if ".02." in row["id"] else -90
        lines.append(f"{row['id']},{row['latitude']},{row['longitude']},{dip},1e3,Pa")
    (tmp_path / "s.csv").write_text("\n".join(lines))
    for inventory, sensors in (tmp_path / "s.csv", 6), (folder / "stations.csv", 5):
        window = "2017-06-10T13:59:30", 30, (0.5, 3)
        found = arrayd.fk(
            folder / "waveforms.mseed", inventory, *window, surface_velocity_km_s=0.34
        )
        assert (found.sensors, found.backazimuth_deg) == (sensors, pytest.approx(65.6, abs=2))
    assert "AV.ADKI.02.BDF: reversed in the window, and left out" in caplog.text
    assert "the surface velocity corrects nothing: AV.ADKI.01.BDF" in caplog.text
