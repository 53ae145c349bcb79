"""What is lost without each rule of identification and association, and their constants.

A rule is switched off by giving its parameter a value at which it has no effect.
"""

import ast
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

import arrayd
from arrayd.associate.parameters import ASSOCIATION
from arrayd.config.inventory import read_inventory
from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.time import ns
from arrayd.detect.train.parameters import TRAIN
from arrayd.identify.elsewhere import ELSEWHERE
from arrayd.identify.parameters import SITE_TEST
from arrayd.ingest.archive import Archive, ArrayInput
from benchmarks import calibration, scorecard
from benchmarks.association import events_of, largest_found
from benchmarks.harness import SHARED_DATA, Figure

_NEVER = 1e9
RULES: Mapping[str, tuple[object, Mapping[str, object]]] = {
    "an emergent P goes on growing": (TRAIN, {"p_growth_odds": 0.0}),
    "a late S is rare": (TRAIN, {"far_odds": 0.0}),
    "an S at a lone station is not polarised as P": (TRAIN, {"polarised_odds": 1.0}),
    "a clear second P is no S": (TRAIN, {"second_snr": _NEVER}),
    "an earlier S makes a later one less likely": (TRAIN, {"skip_odds": 30.0}),
    "further phases add to the odds": (TRAIN, {"further_odds": -30.0}),
    "events come in sequences": (TRAIN, {"same_place_share": 0.0, "twin_odds": 0.0}),
    "a fast P is from afar": (TRAIN, {"deep_share": 1.0}),
    "a P is sought before a detection": (ASSOCIATION, {"earlier_odds": 30.0}),
    "coda has rises of its own": (ASSOCIATION, {"coda_odds": 0.0}),
    "a steep arrival seldom has a regional S": (ASSOCIATION, {"steep_odds": 0.0}),
    "a faint detection may be noise": (ASSOCIATION, {"sure_strength": 1.0, "sure_snr": 1.0}),
    "the ellipse takes in other readings": (
        ASSOCIATION,
        {"left_out_share": 1.1, "deep_share": 0.0},
    ),
    "a site competes with all that is no site": (ELSEWHERE, {"max_probability": 1.0}),
    "a weak S is a repeat": (SITE_TEST, {"weak_snr": 0.0}),
}
_TUNED = (
    *(f"associate/{name}.py" for name in ("associator", "parameters", "solutions")),
    *(f"detect/train/{name}.py" for name in ("coda", "naming", "parameters", "reader")),
    "detect/envelopes.py",
    *(f"identify/{name}.py" for name in ("elsewhere", "expected", "hypothesis", "identifier")),
    *(f"identify/{name}.py" for name in ("onsets", "parameters", "phases", "predictions")),
    *(f"identify/{name}.py" for name in ("repeats", "scoring", "several_arrays", "solutions")),
    *(f"identify/{name}.py" for name in ("explain", "searches", "wave_train")),
)


def constants() -> tuple[int, int]:
    """Named and inline numbers on the regional path, less 0, 1, 2, 0.5 and epsilons."""

    def is_tuning(node: ast.AST) -> bool:
        value = node.value if isinstance(node, ast.Constant) else None
        return type(value) in (int, float) and value not in (0, 1, 2, 0.5) and value > 1e-3  # type: ignore[operator]

    named = inline = 0
    for name in _TUNED:
        tree = ast.parse((Path(arrayd.__file__).parent / name).read_text("utf-8"))
        records = [
            n for n in tree.body if isinstance(n, ast.ClassDef) and n.name.endswith("Parameters")
        ]
        for node in (*tree.body, *(field for record in records for field in record.body)):
            numbers = sum(map(is_tuning, ast.walk(node)))
            if isinstance(node, ast.Assign | ast.AnnAssign):
                named += bool(numbers) or node not in tree.body
            elif node not in records:
                inline += numbers
    return named, inline


@contextmanager
def _without(parameters: object, values: Mapping[str, object]) -> Iterator[None]:
    kept = {name: getattr(parameters, name) for name in values}
    try:
        for name, value in values.items():
            object.__setattr__(parameters, name, value)
        yield
    finally:
        for name, value in kept.items():
            object.__setattr__(parameters, name, value)


@cache
def _archive(name: str, array: str) -> Archive:
    folder = scorecard.RECORDINGS / name
    inventory = read_inventory(folder / "stations.csv")
    return Archive([next(folder.glob("waveforms*"))], [ArrayInput(array, inventory)])


def _whole(name: str, array: str) -> Block:
    archive = _archive(name, array)
    return archive.cut(array, archive.start, archive.end)


def _figures(listed: list[calibration.Listed]) -> dict[str, float]:
    archive = _archive("pom_2015", "POM")
    cuts = (archive.cut("POM", each.p_time - ns(61), each.p_time + ns(61)) for each in listed)
    ours = events_of(cuts, ["POM"])
    found = calibration.paired(listed, ours)
    errors_km = calibration.errors_km(found)
    arces, sites = _whole("arces_2019", "ARCES"), load_templates([shipped("templates")])
    filed, others = events_of([arces], ["ARCES"], sites), [s for s in sites if s.site != "kiruna"]
    noa, groups = _whole("noa_2021", "NOA"), dict[str, list[int]]()
    for row, sensor in enumerate(noa.geometry.sensors):
        groups.setdefault(sensor.station[:3], []).append(row)
    six = (
        Block(
            ArrayGeometry(name, tuple(noa.geometry.sensors[r] for r in rows)),
            noa.rate_hz,
            noa.first,
            noa.data[rows],
        )
        for name, rows in groups.items()
    )
    without = events_of([arces], ["ARCES"], others)
    return {
        "POM located": len(errors_km),
        "POM within 100 km": sum(km <= 100 for km in errors_km),
        "POM in ellipse, %": round(calibration.held(found)),
        "POM not listed": len(ours) - len({event.id for _, event in found if event}),
        "ARCES of Kiruna": sum("kiruna" in event.candidates for event in filed),
        "ARCES located with no template": sum(bool(event.place) for event in without),
        "ARCES misfiled with no template": sum(
            bool(e.site and not e.needs_review) for e in without
        ),
        "NOA as six arrays": len(events_of(six, list(groups))),
        "lone stations": next(scorecard.lone_stations()).value,
        "simulated sequence": largest_found(0),
    }


def run(quick: bool) -> Iterator[Figure]:
    named, inline = constants()
    yield Figure("tuned constants", named + inline, note=f"{named} named and {inline} inline")
    if not SHARED_DATA.is_dir():
        return
    logging.getLogger("arrayd").setLevel(logging.ERROR)
    listed = sorted(calibration.catalogue(), key=lambda each: each.p_time)[:: 10 if quick else 1]
    whole = _figures(listed)
    yield from (Figure(f"with every rule: {name}", value) for name, value in whole.items())
    for rule in list(RULES)[: 1 if quick else None]:
        with _without(*RULES[rule]):
            changes = {name: value - whole[name] for name, value in _figures(listed).items()}
        note = "; ".join(f"{name} {change:+g}" for name, change in changes.items() if change)
        yield Figure(
            f"without: {rule}", np.count_nonzero(list(changes.values())), "changes", note=note
        )
