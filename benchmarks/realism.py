"""Real records beside their simulated twins: the same array, source and signal-to-noise ratio.

Both are measured by the same code. The figure goes to docs/images/realism.png.
"""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from arrayd.api.arguments import ArrayRecording
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.numbers import Doubles
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, ns, parse_time, sample_index
from arrayd.detect.window import ArrayWindow
from arrayd.locate.traveltimes import TravelTimes
from arrayd.plot.style import COLOURS, INK, MUTED, new_figure, save, styled
from arrayd.simulate.demo import KIRUNA, arces
from arrayd.simulate.earth import Earth, earth_under
from arrayd.simulate.noise import SILENCE
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, Earthquake
from benchmarks.harness import SHARED_DATA, Figure

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "realism.png"
KINDS = ("real", "realistic", "ideal")
MEASURES = {
    "p_power": "P relative power",
    "s_power": "S relative power",
    "s_to_coda": "S over the P coda",
    "s_onset": "First second of S over the next four",
    "p_error": "P slowness error, s/km",
    "s_error": "S slowness error, s/km",
    "s_late": "S - P beyond the model's, s",
}
_COLOURS = {"real": INK, "realistic": COLOURS[1], "ideal": MUTED}
_LABELS = {"real": "real", "realistic": "simulated, realistic", "ideal": "simulated, ideal"}
_RECORDINGS = SHARED_DATA / "recordings"
_TIMES = TravelTimes(load_velocity_model())
_FK_S, _LEVEL_S, _LEAD_S, _TAIL_S = 3.0, 5.0, 25.0, 20.0
_CLEAR_SNR = 2.0
"""Of a single sensor. In a weaker record of POM, no onset can be trusted."""

Spreads = dict[str, dict[str, dict[str, list[float]]]]
"""Values by recording, kind and measure."""


@dataclass(frozen=True)
class Record:
    block: Block
    band_hz: Band
    place: Place
    p: Time
    s: Time | None
    """None if there is no pick, and both onsets have to be sought."""
    is_blast: bool = True

    def model(self, wave: str) -> tuple[float, Slowness]:
        distance_km, backazimuth_deg = self.block.geometry.reference.path_to(self.place)
        phase = _TIMES.first("P" if wave == "P" else "S", distance_km)
        slowness_s_km = _TIMES.slowness_s_km(phase, distance_km) or 0.0
        travel_s = _TIMES.time_s(phase, distance_km) or 0.0
        return travel_s, Slowness.from_direction(backazimuth_deg, 1 / slowness_s_km)

    @property
    def lag_s(self) -> float:
        return self.model("S")[0] - self.model("P")[0]


class Levels:
    """The median sensor's rms in a record's band, over any stretch."""

    def __init__(self, record: Record) -> None:
        self.window = ArrayWindow(record.block)
        self.block = self.window.filtered(record.band_hz)
        data = np.nan_to_num(self.block.data[: len(self.block.geometry.sensors)]).astype(float)
        self._sums = np.cumsum(data[data.any(axis=1)] ** 2, axis=1)

    def rms(self, time: Time, from_s: float, to_s: float) -> float:
        at = [
            sample_index(time + ns(s), self.block.rate_hz) - self.block.first
            for s in (from_s, to_s)
        ]
        low, high = np.clip(at, 0, self._sums.shape[1] - 1)
        return float(np.sqrt(np.median(self._sums[:, high] - self._sums[:, low]) / (high - low)))

    def step(self, near: Time, from_s: float, to_s: float, after_s: float) -> Time:
        """Where the level grows most."""
        trials = [near + ns(s) for s in np.arange(from_s, to_s, 0.1)]
        return max(trials, key=lambda t: self.rms(t, 0, after_s) / self.rms(t, -_LEVEL_S, 0))

    def onsets(self, record: Record) -> tuple[Time, Time]:
        if record.s is not None:
            return record.p, record.s
        p = self.step(record.p, -5.0, 5.0, 1.0)
        return p, self.step(p + ns(record.lag_s), -7.0, 7.0, _LEVEL_S)

    def snr(self, p: Time) -> float:
        return self.rms(p, 0, _LEVEL_S) / self.rms(p, -12.0, -2.0)


def measure(record: Record) -> dict[str, float]:
    levels = Levels(record)
    p, s = levels.onsets(record)
    found = {
        "s_to_coda": levels.rms(s, 0, _LEVEL_S) / levels.rms(s, -_LEVEL_S, 0),
        "s_onset": levels.rms(s, 0, 1.0) / levels.rms(s, 1.0, _LEVEL_S),
        "s_late": (s - p) / NS - record.lag_s,
    }
    for wave, onset in (("P", p), ("S", s)) if len(record.block.geometry.sensors) > 2 else ():
        if peak := levels.window.fk(onset - ns(0.3), record.band_hz, _FK_S):
            found[f"{wave.lower()}_power"] = peak.rel_power
            found[f"{wave.lower()}_error"] = abs(peak.slowness - record.model(wave)[1])
    return found


def twin(record: Record, earth: Earth | None, seed: int) -> Record:
    """Simulated, in white noise that gives P the real record's signal-to-noise ratio."""
    real, levels = record.block, Levels(record)
    p, _ = levels.onsets(record)
    source = (Blast if record.is_blast else Earthquake)(record.place, p - ns(record.model("P")[0]))
    scene = Scene(real.geometry, real.rate_hz, [source], seed, SILENCE, realistic=earth or False)
    waves = scene.arrivals(source).values()
    onsets = [next(w.time for w in waves if w.motion == motion) for motion in "PS"]
    block = scene.block(real.start + onsets[0] - p, real.end + onsets[0] - p)
    made = replace(record, block=block, p=onsets[0], s=record.s and onsets[1])
    noise = np.random.default_rng(seed).standard_normal(block.data.shape, np.float32)
    signal_rms = Levels(made).rms(made.p, 0, _LEVEL_S)
    noise_rms = Levels(replace(made, block=replace(block, data=noise))).rms(made.p, -12.0, 12.0)
    ratio = max(levels.snr(p) ** 2 - 1.0, 0.1) ** 0.5
    data = block.data + noise * np.float32(signal_rms / noise_rms / ratio)
    return replace(made, block=replace(block, data=data))


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def kiruna() -> Iterator[Record]:
    """The five events of `arces_2019`, whose onsets are model-labelled."""
    folder = _RECORDINGS / "arces_2019"
    recording = ArrayRecording(folder / "waveforms.mseed", folder / "stations.csv", None)
    rows = _rows(SHARED_DATA / "tables" / "kiruna_arrivals.csv")
    times = [parse_time(row["arrival_time"]) for row in rows]
    for p, s in zip(times[::2], times[1::2], strict=True):
        yield Record(recording.cut(p - ns(_LEAD_S), s + ns(_TAIL_S)), (3.0, 4.8), KIRUNA, p, s)


def pom(every: int) -> Iterator[Record]:
    """Earthquakes with a clear P, far enough for S to be told from it, and with S in the file."""
    folder = _RECORDINGS / "pom_2015"
    for row in _rows(folder / "catalogue.csv")[::every]:
        path, p = folder / "waveforms" / f"{row['event']}.mseed", parse_time(row["predicted_p"])
        recording = ArrayRecording(path, folder / "stations.csv", "!POM06,!POM07,!POM18,*")
        place = Place(float(row["latitude"]), float(row["longitude"]))
        block = recording.cut(p - ns(_LEAD_S), p + ns(59.0))
        record = Record(block, (2.0, 5.0), place, p, None, is_blast=False)
        levels = Levels(record)
        if 13.0 < record.lag_s < 40.0 and levels.snr(levels.onsets(record)[0]) > _CLEAR_SNR:
            yield record


def norsar() -> Iterator[Record]:
    """The explosions for which analysts picked a P and an S, on one vertical or beam."""
    folder, lone = _RECORDINGS / "norsar_2022", ArrayGeometry("lone", arces().sensors[:1])
    picks: dict[str, list[dict[str, str]]] = defaultdict(list)
    for row in _rows(folder / "picks.csv"):
        picks[row["station"]].append(row)
    for station, rows in picks.items():
        firsts = [next((row for row in rows if row["phase"][0] == wave), None) for wave in "PS"]
        if None in firsts or float(rows[0]["distance_km"]) > 500:
            continue
        p, s = (parse_time(row["arrival_time"]) for row in firsts if row)
        recording = ArrayRecording(
            folder / "waveforms.mseed", None, f"*.{station}.*.??Z", needs_places=False
        )
        block = replace(recording.cut(p - ns(_LEAD_S), s + ns(_TAIL_S)), geometry=lone)
        place = lone.reference.moved(
            float(rows[0]["distance_km"]), float(rows[0]["backazimuth_deg"])
        )
        yield Record(block, (2.0, 8.0), place, p, s)


def compare(records: Sequence[Record], twins: int) -> dict[str, dict[str, list[float]]]:
    """Every measure by kind. Each twin crosses another Earth, so the spread is not one draw's."""
    found: dict[str, dict[str, list[float]]] = {kind: defaultdict(list) for kind in KINDS}
    for number, record in enumerate(records):
        made = [("real", record), ("ideal", twin(record, None, number))]
        for seed in range(number * twins, (number + 1) * twins):
            earth = replace(earth_under(record.block.geometry), seed=seed)
            made.append(("realistic", twin(record, earth, seed)))
        for kind, each in made:
            for name, value in measure(each).items():
                found[kind][name].append(value)
    return found


def regional_bias_s_km(array: str) -> Doubles:
    """Measured less predicted slowness of regional P at a permanent array, a value a reading."""
    table = np.loadtxt(
        SHARED_DATA / "tables" / "slowness_bias" / f"{array}.csv", delimiter=",", skiprows=1
    )
    predicted = np.hypot(table[:, 0], table[:, 1])
    table = table[(predicted > 0.11) & (predicted < 0.18)]
    return np.repeat(np.hypot(*(table[:, 2:4] - table[:, :2]).T), table[:, 4].astype(int))


def draw(sets: dict[str, list[Record]], spreads: Spreads) -> Any:
    """Above, each set's record of middling strength and its twins. Below, the spreads."""
    figure = new_figure(12.0, 8.5)
    with styled():
        above, below = figure.subfigures(2, 1, height_ratios=(1.0, 1.15))
        for axes, (name, records) in zip(above.subplots(1, len(sets)), sets.items(), strict=True):
            ranked = sorted(records, key=lambda r: Levels(r).snr(Levels(r).onsets(r)[0]))
            _draw_traces(axes, name, ranked[len(ranked) // 2])
        shown = ("p_power", "s_power", "s_to_coda", "s_onset", "p_error", "s_error")
        for axes, key in zip(below.subplots(2, 3).T.flat, shown, strict=True):
            _draw_spreads(axes, key, spreads)
        below.supxlabel("Median, quartiles, and the 10th and 90th percentiles", fontsize=9)
    return figure


def _draw_traces(axes: Any, name: str, record: Record) -> None:
    made = record, twin(record, earth_under(record.block.geometry), 0), twin(record, None, 0)
    for row, (kind, each) in enumerate(zip(KINDS, made, strict=True)):
        levels = Levels(each)
        p, s = levels.onsets(each)
        trace = np.nan_to_num(max(levels.block.data, key=lambda row: np.isfinite(row).sum()))
        seconds = (levels.block.start - p) / NS + np.arange(len(trace)) / levels.block.rate_hz
        seconds, trace = seconds[seconds > -10], trace[seconds > -10]
        axes.plot(seconds, 0.45 * trace / np.abs(trace).max() - row, lw=0.5, color=_COLOURS[kind])
        axes.text(-10, 0.3 - row, _LABELS[kind], color=_COLOURS[kind], fontsize=9)
        axes.text((s - p) / NS, -0.45 - row, "S", ha="right", fontsize=9)
    distance_km = record.block.geometry.reference.path_to(record.place)[0]
    title = "{}, {:.0f} km, {:g}–{:g} Hz".format(name, distance_km, *record.band_hz)
    axes.set(title=title, xlabel="Seconds after P, on one vertical or beam", yticks=[])


def _draw_spreads(axes: Any, key: str, spreads: Spreads) -> None:
    names = [name for name in spreads if key in spreads[name]["real"]]
    for row, name in enumerate(names):
        for step, kind in enumerate(KINDS):
            low, first, middle, third, high = np.percentile(
                spreads[name][kind][key], (10, 25, 50, 75, 90)
            )
            y, colour = -row - 0.25 * (step - 1), _COLOURS[kind]
            axes.plot([low, high], [y, y], lw=1, color=colour)
            axes.plot([first, third], [y, y], lw=4, color=colour, solid_capstyle="butt")
            axes.plot(middle, y, "o", ms=5, color=colour, mfc="white")
    labels = [f"{name} ({len(spreads[name]['real'][key])})" for name in names]
    axes.set_yticks(-np.arange(len(names)), labels)
    axes.set(title=MEASURES[key], **{"xlim": (0, 1)} if "power" in key else {"xscale": "log"})


def _spread(values: Sequence[float] | Doubles) -> str:
    return "{1:.3g} ({0:.3g} to {2:.3g})".format(*np.percentile(values, (10, 50, 90)))


def run(quick: bool) -> Iterator[Figure]:
    if not SHARED_DATA.is_dir():
        return
    sets = {
        "Kiruna": list(kiruna()),
        "POM": list(pom(25 if quick else 2)),
        "Nordic": list(norsar()),
    }
    spreads = {
        name: compare(records, 1 if quick or name == "POM" else 6) for name, records in sets.items()
    }
    for name, found in spreads.items():
        for key in filter(found["real"].__contains__, MEASURES):
            real, realistic, ideal = (found[kind][key] for kind in KINDS)
            yield Figure(
                f"{name}, realistic: {MEASURES[key]}",
                float(np.median(realistic)),
                note=f"{_spread(realistic)}; {len(real)} real {_spread(real)}; "
                f"ideal {_spread(ideal)}",
            )
    for array in ("arces", "fines", "hfs", "geres", "spits"):
        errors = regional_bias_s_km(array)
        name = f"{array.upper()}, real readings: P slowness error, s/km"
        yield Figure(name, float(np.median(errors)), note=_spread(errors))
    if not quick:
        save(draw(sets, spreads), PICTURE, dpi=80)
        Image.open(PICTURE).convert("RGB").quantize(48).save(PICTURE, optimize=True)
