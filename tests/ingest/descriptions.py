"""One simulated recording, and the many ways in which files can describe its instruments."""

import csv
import math
from dataclasses import dataclass

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.core.inventory import response as r

from arrayd.core.geometry import Sensor

POLES = [-0.037 + 0.037j, -0.037 - 0.037j]
"""Of a broadband sensor, which is flat to velocity wherever the tests measure."""
UNITS = {  # how many nm one of them holds, and how often it is per second
    "M": (1e9, 0), "nm": (1, 0), "M/S": (1e9, 1), "µm/s": (1e3, 1), "NM/SEC": (1, 1),
    "mm/s": (1e6, 1), "M/S**2": (1e9, 2), "m/s²": (1e9, 2), "g": (9.80665e9, 2), "Gal": (1e7, 2),
}  # fmt: skip


@dataclass
class Component:
    sensor: Sensor
    code: str
    azimuth: float
    dip: float
    counts_per_nm_s: float
    trace: Trace


def direction(azimuth, dip):
    a, d = np.radians([azimuth, dip])
    return np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), -np.sin(d)])


def component(sensor, code, azimuth, dip, gain, motion, start, rate):
    """`motion` is east, north and up in nm/s."""
    counts = np.rint(gain * direction(azimuth, dip) @ motion).astype("i4")
    header = {"network": "SY", "station": sensor.station, "channel": code}
    trace = Trace(counts, header | {"sampling_rate": rate, "starttime": UTCDateTime(ns=start)})
    return Component(sensor, code, azimuth, dip, gain, trace)


def response(counts_per_nm_s, units="M/S", hz=1.0, listed=False, poles=POLES):
    """A velocity sensor that has this gain where it is flat, stated in any units."""
    size, order = UNITS[units]

    def whole(f):
        s = 2j * np.pi * np.asarray(f)
        return size * s ** (3 - order) / ((s - poles[0]) * (s - poles[1]))

    gain = counts_per_nm_s * abs(whole(hz))
    common = (1, gain, hz, units, "COUNTS")
    if listed:
        rows = [
            r.ResponseListElement(f, abs(whole(f) / whole(hz)), math.degrees(np.angle(whole(f))))
            for f in np.geomspace(0.02, 20, 40)
        ]
        stage = r.ResponseListResponseStage(*common, response_list_elements=rows)
    else:
        form, zeros = "LAPLACE (RADIANS/SECOND)", [0j] * (3 - order)
        stage = r.PolesZerosResponseStage(*common, form, hz, zeros, poles, size / abs(whole(hz)))
    stated = r.InstrumentSensitivity(gain, hz, units, "COUNTS")
    return r.Response(instrument_sensitivity=stated, response_stages=[stage])


def inventory(components, epochs_of):
    """`epochs_of` gives a component's rows of start, end and response."""
    stations = {}
    for c in components:
        place = c.sensor.place.latitude, c.sensor.place.longitude, 0.0
        station = stations.setdefault(c.sensor.station, Station(c.sensor.station, *place))
        station.channels += [
            Channel(c.code, "", *place, 0, c.azimuth, c.dip, start_date=a, end_date=b, response=it)
            for a, b, it in epochs_of(c)
        ]
    return Inventory([Network("SY", list(stations.values()))], "simulated")


def miniseed(folder, components):
    Stream([c.trace for c in components]).write(folder / "data.mseed", "MSEED")
    return folder / "data.mseed"


def station_xml(folder, components, rng):
    def any_response(gain):
        return response(gain, rng.choice(list(UNITS)), rng.choice([0.02, 1, 5]), rng.random() < 0.3)

    def epochs_of(c):
        year, now = (lambda y: UTCDateTime(y, 1, 1)), c.trace.stats.starttime + rng.uniform(5, 60)
        spans = [
            [(year(2001), None, 1)],
            [(year(2001), None, 1), (year(2005), year(2010), 16)],
            [(year(2001), year(2010), -3), (year(2010), now, 1), (now, None, 1)],
        ][rng.integers(3)]
        return [(a, b, any_response(times * c.counts_per_nm_s)) for a, b, times in spans]

    inventory(components, epochs_of).write(str(folder / "stations.xml"), "STATIONXML")
    return miniseed(folder, components), folder / "stations.xml"


def table(folder, components, rng):
    with (folder / "stations.csv").open("w", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["id", "lat", "lon", "azimuth", "dip", "gain", "units", "ScaleFreq"])
        for c in components:
            units = rng.choice([name for name, (_, order) in UNITS.items() if order < 2])
            gain = response(c.counts_per_nm_s, units, 2.0).instrument_sensitivity.value
            place = c.sensor.place.latitude, c.sensor.place.longitude
            rows.writerow([c.trace.id, *place, c.azimuth, c.dip, gain, units, 2.0])
    return miniseed(folder, components), folder / "stations.csv"


def sac(folder, components, rng):
    for c in components:
        trace = c.trace.copy()
        trace.stats.sac = {"stla": c.sensor.place.latitude, "stlo": c.sensor.place.longitude}
        trace.stats.sac.update({"cmpaz": c.azimuth, "cmpinc": c.dip + 90, "idep": 7})
        trace.stats.sac["scale"] = trace.stats.calib = 1 / c.counts_per_nm_s
        trace.write(str(folder / f"{trace.id}.sac"), "SAC")
    return folder, None


def gse2(folder, components, rng):
    stream = Stream([c.trace.copy() for c in components])
    for c, trace in zip(components, stream, strict=True):
        period_s = rng.choice([0.25, 1.0])
        trace.stats.calib = period_s / (2 * np.pi * c.counts_per_nm_s)
        trace.stats.gse2 = {"calper": period_s, "hang": c.azimuth, "vang": c.dip + 90}
        trace.stats.gse2.update({"lat": c.sensor.place.latitude, "lon": c.sensor.place.longitude})
    stream.write(str(path := folder / "message"), "GSE2")
    head = "BEGIN IMS1.0\nMSG_TYPE DATA\nDATA_TYPE WAVEFORM IMS1.0:CM6\n"
    path.write_text(f"{head}{path.read_text()}STOP\n")
    return path, None


def wfdisc_row(trace, calib, period_s, kind, offset):
    s = trace.stats
    return (
        f"{s.station:<6} {s.channel:<8} {s.starttime.timestamp:17.5f} {1:8} {-1:8} {2020001:8} "
        f"{s.endtime.timestamp:17.5f} {s.npts:8} {s.sampling_rate:11.7f} {calib:16.6f} "
        f"{period_s:16.6f} {'GS-13':<6} o {kind} - {'.':<64} {'a.w':<32} {offset:10} {-1:8} -\n"
    )


def css(folder, components, rng):
    with (folder / "a.w").open("wb") as samples, (folder / "a.wfdisc").open("w") as rows:
        for c in components:
            kind, period_s = rng.choice(["s4", "s3", "i4", "t4"]), rng.choice([0.25, 1.0])
            calib = period_s / (2 * np.pi * c.counts_per_nm_s)
            rows.write(wfdisc_row(c.trace, calib, period_s, kind, samples.tell()))
            words = c.trace.data.astype({"i4": "<i4", "t4": ">f4"}.get(kind, ">i4"))
            samples.write(words.view("u1").reshape(-1, 4)[:, 4 - int(kind[1]) :].tobytes())
    sensors = {c.sensor.station: c.sensor.place for c in components}
    centre, sites = next(iter(sensors.values())), []
    for name, place in sensors.items():
        km, azimuth = centre.path_to(place)
        east, north, _ = km * direction(azimuth, 0)
        sites.append(
            f"{name:<6} {2001001:8} {-1:8} {place.latitude:9.4f} {place.longitude:9.4f} {0:9.4f} "
            f"{'A simulated site':<50} ss   {'SIM':<6} {north:9.4f} {east:9.4f} -\n"
        )
    (folder / "a.site").write_text("".join(sites))
    (folder / "a.sitechan").write_text(
        "".join(
            f"{c.sensor.station:<6} {c.code:<8} {2001001:8} {1:8} {-1:8} n    {0:9.4f} "
            f"{c.azimuth:6.1f} {c.dip + 90:6.1f} {'-':<50} -\n"
            for c in components
        )
    )
    return folder, folder / rng.choice(["a.site", "a.sitechan"])


FORMATS = station_xml, table, sac, gse2, css


def any_mounting(rng):
    """Three codes, with the azimuth and dip of each."""
    from scipy.spatial.transform import Rotation

    codes = rng.choice(["ZNE", "Z12", "123", "UVW"])
    tilt = rng.choice([0.0, 0.0, rng.uniform(2, 25), 54.7])
    turn = Rotation.from_euler("zxz", [rng.uniform(0, 360), tilt, rng.uniform(0, 360)], True)
    axes = turn.apply(np.eye(3)[::-1]) * rng.choice([-1, 1], (3, 1))
    axes = axes[rng.permutation(3)] if rng.random() < 0.3 else axes
    return [
        (
            f"BH{code}",
            round(math.degrees(math.atan2(e, n)) % 360, 1) % 360,
            round(-math.degrees(math.asin(np.clip(u, -1, 1))), 1),
        )
        for code, (e, n, u) in zip(codes, axes, strict=True)
    ]
