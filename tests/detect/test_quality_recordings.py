"""The watch on sensors, on real recordings, alone and through `arrayd replay`."""

from collections import defaultdict

import numpy as np
import pytest

from arrayd.config.inventory import read_inventory
from arrayd.config.processing import QualitySettings
from arrayd.config.shipped import shipped
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, parse_time
from arrayd.detect.quality import QualityControl
from arrayd.ingest.archive import Archive, ArrayInput


def watched(paths, stations, reverse=None):
    """The samples, which of them were masked, and every fault that each sensor showed."""
    archive = Archive(paths, [ArrayInput("A", stations and read_inventory(stations), None)])
    whole = archive.cut("A", archive.start, archive.end)
    if reverse is not None:
        whole.data[reverse] *= -1
    watch, parts, seen = QualityControl(whole.geometry, whole.rate_hz, QualitySettings()), [], {}
    step = round(20 * whole.rate_hz)  # shorter than any state lasts
    for first in range(whole.first, whole.stop, step):
        parts.append(watch.clean(whole.samples(first, min(first + step, whole.stop))).data)
        for sensor, state in watch.states.items():
            if state not in ("ok", "no_data"):
                seen.setdefault(sensor, defaultdict(int))[state] += 1
    cleaned = np.concatenate([*parts, watch.flush().data], axis=1)
    return whole, np.isnan(cleaned) & np.isfinite(whole.data), seen


def recording(shared, name):
    folder = shared / "recordings" / name
    waveforms = [*folder.glob("*.mseed"), *folder.glob("*.SAC")]
    return [str(path) for path in waveforms], next(folder.glob("stations.*"), None)


@pytest.mark.parametrize(
    ("name", "signals"),
    [
        ("arces_2019", [("2019-01-01T00:01:00", 7100)]),
        ("geres_2006", [("2006-10-09T01:46:04", 85)]),
        ("rutford_2020", [("2020-01-01T01:27:00", 359)]),
        ("ilar_2017", [("2017-09-03T03:39:00", 600), ("2017-09-03T04:36:30", 120)]),
        ("yka_2012", [("2012-08-14T02:33:12", 60), ("2012-08-14T03:07:40", 600)]),
        ("brp_2012", [("2012-04-09T18:06:55", 30), ("2012-04-09T18:11:00", 240)]),
    ],
)
def test_no_healthy_sensor_is_dropped_and_no_signal_is_masked(shared, name, signals):
    whole, masked, seen = watched(*recording(shared, name))
    print(f"{name}: {masked.mean():.4%} of the samples masked")
    assert not seen
    assert masked.mean() < 5e-4  # YKA has real spikes and filler, and the others local bursts
    for start, length_s in signals:
        first = round((parse_time(start) - whole.start) / NS * whole.rate_hz)
        assert not masked[:, first : first + round(length_s * whole.rate_hz)].any()


@pytest.mark.parametrize(
    ("name", "coherent"),
    [
        ("arces_2019", True),
        ("ilar_2017", True),
        ("geres_2006", True),
        ("yka_2012", False),
        ("rutford_2020", False),
        ("brp_2012", False),
    ],
)
def test_reversed_sensor_is_found_where_noise_is_coherent_and_no_other_is_blamed(
    shared, name, coherent
):
    whole, masked, seen = watched(*recording(shared, name), reverse=2)
    print(f"{name}: the reversed sensor is left out {masked[2].mean():.0%} of the time")
    assert set(seen) <= {whole.geometry.sensors[2].id}
    assert not coherent or set(seen[whole.geometry.sensors[2].id]) == {"reversed"}


def test_adki_sensor_02_is_reversed_from_the_first_minute(shared):
    whole, masked, seen = watched(*recording(shared, "adki_2017"))
    print(f"left out from {masked[1].argmax() / whole.rate_hz:.0f} s")
    assert {sensor: set(states) for sensor, states in seen.items()} == {
        "AV.ADKI.02.BDF": {"reversed"}
    }
    assert masked[1, round(60 * whole.rate_hz) : -1].all()
    assert not np.delete(masked, 1, axis=0).any()


def test_adki_finds_the_volcano_with_no_config(shared, cli, caplog):
    waveforms, stations = recording(shared, "adki_2017")
    ran = cli("replay", *waveforms, "--inventory", stations, "--json")
    eruption = [
        row
        for row in ran.rows
        if row["topic"].startswith("detection") and "13:58" < row["time"][11:] < "14:02"
    ]
    errors = [turn_deg(row["backazimuth_deg"], 64.9) for row in eruption]
    print("degrees off:", np.round(errors, 1))
    assert errors and max(map(abs, errors)) < 3
    health = [row["channels"] for row in ran.rows if row["topic"].startswith("health")]
    assert any(channels["AV.ADKI.02.BDF"] == "reversed" for channels in health)


BROKEN = {
    "ARA1": "dead",
    "ARB2": "reversed",
    "ARC3": "noisy",
    "ARC6": "mistimed",
    "ARD4": "clipped",
}
# Seconds after midnight, away from the Kiruna events, and the stations struck.
BREAKS_AT = 300
GAPS = [(2400, 40, "ARA0"), (2700, 15, "ARD*"), (3300, 60, "*")]
SPIKES = [(2500, "ARA2"), (2600, "ARC5"), (3000, "ARB*"), (3600, "*")]
STEPS = [(2900, "ARB4"), (3100, "ARD7"), (3900, "*")]


def break_arces(stream):
    """Five faults that set in at once, and gaps, spikes and steps, all before any resampling."""
    midnight, size = min(t.stats.starttime for t in stream), stream[0].data.std()

    def after(trace, seconds):
        return trace.data[round((midnight + seconds - trace.stats.starttime) * 10) :]

    for station, fault in BROKEN.items():
        x = after(stream.select(station=station)[0], BREAKS_AT)
        x[:] = {
            "dead": 0,
            "reversed": -x,
            "noisy": x + np.random.default_rng(0).normal(0, size / 5, len(x)),
            "mistimed": np.roll(x, 12),
            "clipped": np.clip(x, -size / 2, size / 2),
        }[fault]
    for seconds, stations in SPIKES:
        for trace in stream.select(station=stations):
            after(trace, seconds)[0] += 100 * size
    for seconds, stations in STEPS:
        for trace in stream.select(station=stations):
            after(trace, seconds)[:] += 20 * size
    for seconds, length_s, stations in GAPS:
        for trace in stream.select(station=stations):
            if trace.stats.endtime > midnight + seconds + length_s:
                stream.remove(trace)
                stream += trace.slice(None, midnight + seconds)
                stream += trace.slice(midnight + seconds + length_s)
    return stream


def test_broken_arces_gives_the_same_kiruna_events_and_nothing_at_a_fault(shared, cli, tmp_path):
    import obspy

    (waveforms,), stations = recording(shared, "arces_2019")
    break_arces(obspy.read(waveforms)).write(tmp_path / "broken.mseed", format="MSEED")
    options = ["--inventory", stations, "--array", "ARCES", "--templates", shipped("templates")]
    sound = cli("replay", waveforms, *options, "--json").rows
    broken = cli("replay", tmp_path / "broken.mseed", *options, "--json").rows

    def seconds(rows, topic, key):
        latest = {row["id"]: row for row in rows if row["topic"] == topic}
        midnight = parse_time("2019-01-01")
        return np.sort([(parse_time(row[key]) - midnight) / NS for row in latest.values()])

    known = seconds(sound, "detection.ARCES", "time")
    found = seconds(broken, "detection.ARCES", "time")
    new = [time for time in found if np.abs(known - time).min() > 3]
    faults = [BREAKS_AT, *(fault[0] for fault in SPIKES + STEPS + GAPS)]
    faults += [start + length_s for start, length_s, _ in GAPS]
    print(f"detections: {len(known)} sound, {len(found)} broken, new at {np.round(new)}")
    assert not [time for time in new for fault in faults if -10 < time - fault < 20]

    states = watched([str(tmp_path / "broken.mseed")], stations)[2]
    assert {station: max(seen, key=seen.get) for station, seen in states.items()} == BROKEN

    sure = ([row for row in rows if row.get("status") == "identified"] for rows in (sound, broken))
    before, after = (seconds(rows, "event.kiruna", "origin_time") for rows in sure)
    print(f"Kiruna origins: {before.round(1)} sound, {after.round(1)} broken")
    assert len(before) >= 4
    assert after == pytest.approx(before, abs=5)  # they lie a minute or more apart
