"""A simulated catalogue of Khibiny's size: does what made it come back, and how does time grow?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from arrayd.mine.catalogue import Catalogue
from arrayd.mine.triggered import Triggering
from arrayd.mine.zone_fit import fit_zone
from benchmarks.harness import Figure, cpu_seconds
from benchmarks.simulated_catalogue import Seismicity, simulate_catalogue


def analyse(catalogue: Catalogue, shuffles: int, resamples: int) -> dict[str, float]:
    """All that `mine triggered` and `mine zone` compute."""
    found = Triggering(catalogue[catalogue.is_blast], catalogue[~catalogue.is_blast])
    found.by_window(2.0, 10.0, shuffles)
    omori = found.omori(*found.reach(found.by_neighbour(shuffles)))
    assert omori is not None
    laws = {"b": found.b, "omori_p": omori.p, "omori_c_s": omori.c_s}
    return fit_zone(found, resamples).parameters.model_dump() | laws


def run(quick: bool) -> Iterator[Figure]:
    truth, seeds = Seismicity(), range(2 if quick else 40)
    made = truth.zone.model_dump() | {n: getattr(truth, n) for n in ("b", "omori_p", "omori_c_s")}
    fits = [analyse(simulate_catalogue(truth, seed), 0, 0) for seed in seeds]
    errors = np.array([[100 * abs(fit[name] / made[name] - 1) for name in made] for fit in fits])
    for name, each in zip(made, errors.T, strict=True):
        note = f"simulated; worst of {len(seeds)} catalogues {each.max():.1f}%"
        yield Figure(f"{name}: median error", float(np.median(each)), "%", at_most=10, note=note)
    within = 100 * float(np.mean(errors.max(axis=1) <= 10))
    yield Figure("catalogues with all eight parameters within 10%", within, "%")

    small = replace(truth, events=7166, blasts=170, years=2.5) if quick else truth
    larger = replace(small, events=10 * small.events, blasts=10 * small.blasts)

    def seconds(seismicity: Seismicity, repeats: int) -> float:
        work = partial(analyse, simulate_catalogue(seismicity), 19 if quick else 199, 200)
        return cpu_seconds(work, repeats, warm_up=False)

    base_s = seconds(small, 2)
    yield Figure(f"analysis of {small.events:,} events", base_s, "s")
    for name, big in (("years", replace(larger, years=10 * small.years)), ("rate", larger)):
        yield Figure(
            f"time for ten times the events, by {name}", seconds(big, 1) / base_s, "x", at_most=15
        )
