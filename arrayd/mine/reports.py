"""The fields and the caveats that the catalogue commands print."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from arrayd.config.mine import ZoneParameters
from arrayd.core.time import iso
from arrayd.mine.catalogue import Catalogue
from arrayd.mine.decay import Omori
from arrayd.mine.stats import (
    MIN_MAGNITUDES,
    WEEKDAYS,
    Activity,
    GutenbergRichter,
    energies_j,
    sized_events,
)
from arrayd.mine.triggered import DELTA_M, Links, Triggering
from arrayd.mine.zone import Zone, hazard_zone
from arrayd.mine.zone_fit import ZoneFit, standard_error

LINK_COLUMNS = ("method", "origin_time", "magnitude", "blast_time", "lag_s", "distance_km")


def stats_report(
    catalogue: Catalogue, law: GutenbergRichter | None, hours: Activity
) -> tuple[dict[str, Any], list[str]]:
    standard, summer = hours.by_hour
    total_j = np.cumsum(energies_j(catalogue))
    months = catalogue.time.astype("datetime64[ns]").astype("datetime64[M]")
    last = np.flatnonzero(np.append(months[1:] != months[:-1], True))
    blasts = int(catalogue.is_blast.sum())
    row = {
        "events": len(catalogue),
        "blasts": blasts,
        "first_time": int(catalogue.time[0]),
        "last_time": int(catalogue.time[-1]),
        "scale": catalogue.scale,
        "completeness": law and law.completeness,
        "completeness_by": law and law.method,
        "events_complete": law and law.count,
        "b_value": law and law.b,
        "b_error": law and law.b_error,
        "a_value": law and law.a,
        "timezone": hours.timezone,
        "peak_hour": int(np.argmax(standard + summer)),
        "peak_hour_winter": int(standard.argmax()) if standard.any() else None,
        "peak_hour_summer": int(summer.argmax()) if summer.any() else None,
        "by_hour": standard + summer,
        "by_weekday": dict(zip(WEEKDAYS, hours.by_weekday, strict=True)),
        "energy_j": total_j[-1] or None,
        "cumulative_energy_j": {str(months[at]): total_j[at] for at in last},
    }
    only_blasts = law and sized_events(catalogue).is_blast.any()
    mixed = law and blasts and not only_blasts
    estimated = (np.isnan(catalogue.energy_j) & np.isfinite(catalogue.magnitude)).any()
    too_few = f"A b-value needs {MIN_MAGNITUDES} magnitudes above completeness"
    notes = {
        f"{too_few}, and of several sizes.": not law,
        "Completeness and the b-value leave out the blasts. Hours and energy count them.": mixed,
        "The b-value is of blasts, whose sizes are chosen, and not of the rock.": only_blasts,
        "Hours are in UTC: give --timezone or --site for local ones.": hours.timezone == "UTC",
        "Energy is from magnitude, by log10 E = 1.8 M + 4.": estimated,
    }
    return row, [note for note, holds in notes.items() if holds]


def links_report(found: Triggering, links: Links, omori: Omori | None) -> dict[str, Any]:
    offspring, shuffled = found.offspring(links), len(links.by_chance) > 0
    error = offspring.std(ddof=1) / len(offspring) ** 0.5 if len(offspring) > 1 else None
    return {
        "method": links.method,
        "blasts": len(found.blasts),
        "events": len(found.events),
        "linked": links.count,
        "linked_by_chance": links.by_chance.mean() if shuffled else None,
        "p_value": links.p_value,
        "events_per_blast": links.count / len(found.blasts),
        "min_blast": found.min_blast,
        "productivity": offspring.mean() if len(offspring) else None,
        "productivity_error": error,
        "omori_p": omori and omori.p,
        "omori_p_error": omori and omori.p_error,
        "omori_c_s": omori and omori.c_s,
        "b_value": found.law and found.law.b,
    }


def triggering_notes(found: Triggering) -> list[str]:
    notes = [
        f"Productivity is the mean number of linked events within {DELTA_M} magnitude units of "
        "their blast, over the blasts from min_blast up."
    ]
    if not found.large_blasts.any():
        notes.append("No blast is known to be that large: give --min-blast for a productivity.")
    if not found.has_places:
        notes.append("There are no positions, so events are linked by time and size alone.")
    return notes


def link_rows(found: Triggering, links: Links) -> Iterator[dict[str, Any]]:
    linked = links.parents >= 0
    magnitudes = found.events.magnitude[linked]
    columns = (
        [links.method] * links.count,
        map(iso, found.events.time[linked].tolist()),
        [None if np.isnan(magnitude) else magnitude for magnitude in magnitudes.tolist()],
        map(iso, found.blasts.time[links.parents[linked]].tolist()),
        found.lags_s(links).round(3),
        found.distances_km(links).round(4) if found.has_places else [None] * links.count,
    )
    return (dict(zip(LINK_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True))


def zone_report(zone: Zone, parameters: ZoneParameters, fit: ZoneFit | None) -> dict[str, Any]:
    row = {**asdict(zone), "fitted": fit is not None, "parameters": parameters.model_dump()}
    if fit:
        others = [hazard_zone(max(zone.probability, p.least_probability), p) for p in fit.resampled]
        row["radius_error_km"] = standard_error([other.radius_km for other in others])
        row["height_error_km"] = standard_error([other.height_km for other in others])
        row["parameter_errors"] = {
            name: standard_error([getattr(each, name) for each in fit.resampled])
            for name in ZoneParameters.model_fields
        }
    return row


def fitted_note(found: Triggering, fit: ZoneFit) -> str:
    no_height = " It has too few depths for a height." * (not fit.parameters.vertical_decay_per_km)
    return (
        f"The parameters are fitted to this catalogue: {fit.blasts} blasts from magnitude "
        f"{found.min_blast:g} up, with {len(fit.distances_km[0])} events within {DELTA_M} units of "
        f"them.{no_height}"
    )
