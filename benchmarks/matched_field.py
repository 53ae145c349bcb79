"""The matched field against plane waves: on real Kiruna events, and on eight simulated mines."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from arrayd.api.arguments import ArrayRecording
from arrayd.calibrate.matched_field.report import HIGH_HZ
from arrayd.calibrate.matched_field.study import METHODS, FieldStudy
from arrayd.calibrate.matched_field.update import calibrate_fields
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.geometry import Place
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns, parse_time
from arrayd.detect.window import ArrayWindow
from arrayd.identify.matchers import WaveformMatchers
from arrayd.simulate.demo import BIAS, DEMO_START, KIRUNA, arces
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast
from arrayd.simulate.waves import generator
from benchmarks.harness import SHARED_DATA, Figure

MINES = {
    "kh1": Place(67.670, 33.729),
    "kh3": Place(67.631, 33.835),
    "kh4": Place(67.624, 33.896),
    "ol1": Place(68.154, 33.192),
    "ol2": Place(68.106, 32.996),
    "ol3": Place(68.057, 33.145),
    "ol4": Place(68.078, 33.106),
    "ol5": Place(68.075, 33.385),
}
"""The eight of Kværna 2007, Table 2."""
STRANGERS = {"kh5": Place(67.632, 34.011), "kh6": Place(67.665, 34.146)}
"""Their neighbours, which get no calibration."""

WEAKER_KIRUNA = [
    parse_time(f"2019-01-01T{text}") for text in ("00:30:24", "01:27:28", "01:38:26", "01:46:08")
]
"""The P of the four weaker events in `arces_2019`, from their S times (model-labelled)."""

_PN_S_KM = 1 / 8.1
_WANDER_S_KM = 0.0012
"""From blast to blast."""
_OWN_BIAS_S_KM = 0.0045
"""From mine to mine. With ideal waves, slowness alone then names about 57%, as at Kola."""


def model_slowness(array: Place, site: Place) -> Slowness:
    return Slowness.from_direction(array.path_to(site)[1], 1 / _PN_S_KM)


def bias_of(mine: str) -> Slowness:
    return BIAS["khibiny"]["Pn"] + _own_bias(mine)


def _own_bias(mine: str) -> Slowness:
    return Slowness(*generator(mine).normal(0, _OWN_BIAS_S_KM, 2))


@dataclass(frozen=True)
class Blasts:
    """Simulated Pn waves at ARCES: each mine has its own scattering, each blast its own firing."""

    scene: Scene
    arrivals: list[tuple[str, Time]]
    """The mine, and an onset that is off by a few tenths of a second, as picks are."""

    @classmethod
    def of(
        cls,
        mines: dict[str, Place],
        each: int,
        seed: int,
        snr: tuple[float, float] = (1.0, 30.0),
        realistic: bool = False,
    ) -> "Blasts":
        """The realistic Earth brings the district's bias and the wander itself."""
        random = np.random.default_rng(seed)
        names = list(mines) * each
        sources = [
            Blast(
                mines[name],
                DEMO_START + ns(seed * 1e6 + 200 * number),
                snr=float(np.exp(random.uniform(*np.log(snr)))),
                bias={
                    "Pn": _own_bias(name)
                    if realistic
                    else bias_of(name) + Slowness(*random.normal(0, _WANDER_S_KM, 2))
                },
                strengths={"Pg": 0, "Sn": 0, "Lg": 0},
            )
            for number, name in enumerate(names)
        ]
        scene = Scene(arces(), 40.0, sources, seed, realistic=realistic)
        onsets = [scene.arrivals(s)["Pn"].time + ns(random.normal(0, 0.2)) for s in sources]
        return cls(scene, list(zip(names, onsets, strict=True)))

    def study(self) -> FieldStudy:
        geometry = self.scene.geometry
        model = {name: model_slowness(geometry.reference, place) for name, place in MINES.items()}
        return calibrate_fields(self.scene.block, geometry, 40.0, self.arrivals, model)

    def cuts(self) -> Iterator[tuple[str, Time, Block]]:
        for name, onset in self.arrivals:
            yield name, onset, self.scene.block(onset - ns(25), onset + ns(8))


def templates_of(study: FieldStudy, places: dict[str, Place]) -> list[SiteTemplate]:
    return [
        SiteTemplate(
            version=1,
            site=site,
            latitude=places[site].latitude,
            longitude=places[site].longitude,
            matched_field=(calibration,),
        )
        for site, calibration in study.calibrations.items()
    ]


def kiruna() -> tuple[ArrayRecording, list[Time]]:
    """The real ARCES recording, and the P onsets of its five Kiruna events (model-labelled)."""
    folder = SHARED_DATA / "recordings" / "arces_2019"
    with (SHARED_DATA / "tables" / "kiruna_arrivals.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["phase"] == "Pn"]
    recording = ArrayRecording(folder / "waveforms.mseed", folder / "stations.csv", None)
    return recording, [parse_time(row["arrival_time"]) for row in rows]


def kiruna_study(recording: ArrayRecording, onsets: Sequence[Time]) -> FieldStudy:
    model = {"kiruna": model_slowness(recording.geometry.reference, KIRUNA)}
    arrivals = [("kiruna", onset) for onset in onsets]
    return calibrate_fields(recording.cut, recording.geometry, recording.rate_hz, arrivals, model)


def by_slowness(blasts: Blasts) -> float:
    """The share named rightly by the nearest median of the other events' slownesses at 2-5 Hz."""
    kola = model_slowness(blasts.scene.geometry.reference, MINES["kh1"])
    peaks = [ArrayWindow(c).fk(t, (2.0, 5.0), 3.0, None, kola, 0.05) for _, t, c in blasts.cuts()]
    points = np.array([(peak.slowness.east, peak.slowness.north) for peak in peaks if peak])
    names = np.array([name for name, _ in blasts.arrivals])
    right = 0
    for index, point in enumerate(points):
        others = np.arange(len(points)) != index
        centres = {name: np.median(points[others & (names == name)], axis=0) for name in MINES}
        right += min(centres, key=lambda name: np.hypot(*(centres[name] - point))) == names[index]
    return right / len(points)


def verdicts(study: FieldStudy, blasts: Blasts) -> list[tuple[str, dict[str, float]]]:
    """Each blast's mine, and the candidates that the daemon would leave of eight equal ones."""
    signatures = WaveformMatchers(templates_of(study, MINES), blasts.scene.geometry, 40.0)
    equal = dict.fromkeys(MINES, 1 / len(MINES))
    return [(name, signatures.weigh(cut, t, equal).candidates) for name, t, cut in blasts.cuts()]


def run(quick: bool) -> Iterator[Figure]:
    if SHARED_DATA.is_dir():
        real = kiruna_study(*kiruna())
        for method in METHODS:
            least = real.captured("calibrated", "kiruna") if method == "empirical" else None
            name = f"Kiruna, one left out: power captured, {method}"
            yield Figure(name, real.captured(method, "kiruna"), at_least=least)
        yield Figure("Kiruna: power captured of noise", real.noise_captured["kiruna"])
    each = 6 if quick else 30
    blasts = Blasts.of(MINES, each, seed=1, realistic=True)
    study = blasts.study()
    yield Figure("simulated, 8 mines: named by slowness alone", 100 * by_slowness(blasts), "%")
    for label, lowest_hz in (("2.5-12.5 Hz", 0.0), ("7.8-12.5 Hz", HIGH_HZ)):
        for method in METHODS:
            accuracy = 100 * study.accuracy(method, lowest_hz)
            yield Figure(f"simulated, 8 mines: named by {method} steering, {label}", accuracy, "%")
    for label, snr in (("new", (1.0, 30.0)), ("new, weak", (0.7, 2.0))):
        found = verdicts(study, Blasts.of(MINES, each, seed=2, snr=snr, realistic=True))
        named = [(name == next(iter(c)), next(iter(c.values()))) for name, c in found if c]
        right, claimed = 100 * np.mean(named, axis=0)
        yield Figure(f"simulated, {label} blasts: first candidate right", right, "%")
        yield Figure(f"simulated, {label} blasts: its mean probability", claimed, "%")
        none = 100 * (1 - len(named) / len(found))
        yield Figure(f"simulated, {label} blasts: given to none", none, "%")
    strange = verdicts(study, Blasts.of(STRANGERS, each, seed=3, realistic=True))
    none = 100 * float(np.mean([not candidates for _, candidates in strange]))
    yield Figure("simulated, uncalibrated neighbours: given to none", none, "%")
