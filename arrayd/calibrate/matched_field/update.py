"""Waveforms of known events to matched-field calibrations, added to those already made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from arrayd.calibrate.matched_field.study import Ensemble, FieldStudy, study
from arrayd.config.signatures import FieldCalibration, load_field, rows_of
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.identify.matched_field import MIN_SENSORS, NarrowBands, Wavefield, observe, reach_s

_SAME_EVENT = ns(3.0)
_MIN_SIGNAL = 0.05
_PAPERS_BANDS = NarrowBands()


@dataclass
class _Gathered:
    """One site's events, each with the ids of its snapshots' sensors."""

    theoretical_s_km: tuple[float, float]
    events: dict[Time, tuple[tuple[str, ...], Wavefield]] = field(default_factory=dict)
    noise: list[Wavefield] = field(default_factory=list)

    def add(self, onset: Time, sensors: tuple[str, ...], wavefield: Wavefield) -> None:
        """A new pick of an event replaces the old, so that no event counts twice."""
        self.events = {t: e for t, e in self.events.items() if abs(t - onset) > _SAME_EVENT}
        self.events[onset] = (sensors, wavefield)


def file_name(site: str, array: str) -> str:
    return f"{site}.{array}.field.npz"


def calibrate_fields(
    cut: Callable[[Time, Time], Block],
    geometry: ArrayGeometry,
    rate_hz: float,
    arrivals: Sequence[tuple[str, Time]],
    theoretical: Mapping[str, Slowness],
    out: Path | None = None,
    progress: Callable[[float], None] = lambda done: None,
    bands: NarrowBands = _PAPERS_BANDS,
) -> FieldStudy:
    """Calibrate each site from its first P `arrivals`, and write the files to the folder `out`.

    `cut` gives the waveforms between two times, and `theoretical` each site's slowness by the
    model. The array's calibrations that are in `out` keep their events, and are fitted anew with
    the rest, since the probabilities depend on the neighbours.
    """
    usable = _check(geometry, rate_hz, bands)
    sites = _existing(out, geometry, bands) if out else {}
    ids = tuple(sensor.id for sensor in geometry.sensors)
    left_out = []
    for done, (site, onset) in enumerate(sorted(arrivals, key=lambda arrival: arrival[1])):
        progress(done / len(arrivals))
        model = theoretical[site]
        gathered = sites.setdefault(site, _Gathered((model.east, model.north)))
        s_km = gathered.theoretical_s_km
        before_s, after_s = reach_s(usable, geometry, rate_hz, s_km)
        quiet = onset - ns(2 * after_s)
        block = cut(quiet - ns(before_s), onset + ns(after_s))
        wavefield = observe(block, onset, usable, s_km)
        if wavefield is None:
            left_out.append((site, onset, "no waveforms"))
        elif wavefield.signal.mean() < _MIN_SIGNAL:
            left_out.append((site, onset, "no signal above the noise"))
        else:
            gathered.add(onset, ids, wavefield)
            gathered.noise += filter(None, [observe(block, quiet, usable, s_km)])
    sites = {site: sites[site] for site in sorted(sites) if sites[site].events}
    if not sites:
        cause = f"none of the {len(arrivals)} first P arrivals has waveforms with a signal"
        raise InputError(Problem(cause, "check the times and the paths", field="--waveforms"))
    result = study(*_align(sites, geometry, usable), geometry, tuple(left_out))
    for site, calibration in result.calibrations.items() if out else ():
        calibration.save(Path(out or "", file_name(site, geometry.name)))
    return result


def _check(geometry: ArrayGeometry, rate_hz: float, bands: NarrowBands) -> NarrowBands:
    usable = bands.at_rate(rate_hz)
    if usable is None:
        cause = f"{rate_hz:g} Hz is too slow for bands from {bands.frequencies_hz[0]:g} Hz"
    elif len(geometry.sensors) < MIN_SENSORS:
        cause = f"a matched field needs {MIN_SENSORS} sensors, not {len(geometry.sensors)}"
    else:
        return usable
    raise InputError(Problem(cause, "choose other channels", field="--waveforms"))


def _existing(out: Path, geometry: ArrayGeometry, bands: NarrowBands) -> dict[str, _Gathered]:
    sites = {}
    ending = file_name("", geometry.name)
    for path in sorted(out.iterdir()) if out.is_dir() else ():
        if path.name.endswith(ending) and not path.name.startswith("."):
            calibration = load_field(path)
            if not NarrowBands.of(calibration).adjoins(bands):
                raise InputError(Problem("made in other bands", "move it away to start anew", path))
            sites[path.name.removesuffix(ending)] = _events_of(calibration)
    return sites


def _events_of(calibration: FieldCalibration) -> _Gathered:
    header = calibration.header
    events = zip(header.onsets_ns, calibration.snapshots, calibration.signal, strict=True)
    found = {onset: (header.sensors, Wavefield(*arrays)) for onset, *arrays in events}
    return _Gathered(header.theoretical_s_km, found)


def _align(
    sites: Mapping[str, _Gathered], geometry: ArrayGeometry, bands: NarrowBands
) -> tuple[dict[str, Ensemble], tuple[str, ...], NarrowBands]:
    """Lay every event out on the array's sensors, then those that it no longer has."""
    sensors = [sensor.id for sensor in geometry.sensors]
    events = [event for site in sites.values() for event in site.events.values()]
    columns = {ids: rows_of(ids, geometry.sensors) for ids in dict.fromkeys(e[0] for e in events)}
    for ids, rows in columns.items():
        for index in np.flatnonzero(rows < 0):
            sensors += [] if ids[index] in sensors else [ids[index]]
            rows[index] = sensors.index(ids[index])
    count = max(len(wavefield.signal) for _, wavefield in events)

    def spread(wavefield: Wavefield, rows: NDArray[np.int64]) -> Wavefield:
        own, frames, _ = wavefield.snapshots.shape
        snapshots = np.full((count, frames, len(sensors)), np.nan, np.complex64)
        snapshots[:own, :, rows] = wavefield.snapshots
        return Wavefield(snapshots, np.pad(wavefield.signal, (0, count - own)))

    ensembles = {
        name: Ensemble(
            site.theoretical_s_km,
            tuple(sorted(site.events)),
            tuple(spread(w, columns[ids]) for _, (ids, w) in sorted(site.events.items())),
            tuple(spread(w, np.arange(len(geometry.sensors))) for w in site.noise),
        )
        for name, site in sites.items()
    }
    return ensembles, tuple(sensors), NarrowBands(bands.width_hz, bands.lowest, count)
