"""A comparison in numbers."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from math import floor
from typing import Any

import numpy as np

from arrayd.evaluate.comparison import Compared

NO_SITE, MISSED = "(no site)", "(missed)"
_DISTANCES_KM = (0, 25, 50, 100, 200, 300, 500, 1000, 2000, 5000, 10000, 20040)
_ERRORS = {
    "place, km": "error_km",
    "backazimuth, degrees": "backazimuth_error_deg",
    "distance, km": "distance_error_km",
    "origin time, s": "origin_error_s",
    "magnitude": "magnitude_error",
}


def summary(rows: Sequence[Compared]) -> dict[str, Any]:
    """Events at times without data count under `no_data` alone."""
    counts = Counter(row.outcome for row in rows)
    held, errors = _values(rows, "in_ellipse"), _values(rows, "error_km")
    return {
        "reference_events": counts["matched"] + counts["missed"],
        "matched": counts["matched"],
        "missed": counts["missed"],
        "extra": counts["extra"],
        "split": sum(bool(row.pieces) for row in rows),
        "no_data": counts["no data"],
        "changed": sum(bool(row.changes) for row in rows),
        "located": len(errors),
        "median_error_km": float(np.median(errors)) if errors else None,
        "ellipse_coverage": float(np.mean(held)) if held else None,
    }


def errors(rows: Sequence[Compared]) -> list[dict[str, Any]]:
    return [
        {
            "error in": label,
            "events": len(values),
            "median": round(float(np.median(values)), 2),
            "median size": round(float(np.median(np.abs(values))), 2),
            "90% within": round(float(np.percentile(np.abs(values), 90)), 2),
        }
        for label, name in _ERRORS.items()
        if (values := _values(rows, name))
    ]


def confusion(rows: Sequence[Compared]) -> list[dict[str, Any]]:
    """What the run made of each site's events. Empty if neither names a site."""
    pairs = Counter(
        (row.reference_site or NO_SITE, MISSED if row.outcome == "missed" else row.site or NO_SITE)
        for row in rows
        if row.outcome in ("matched", "missed") and (row.reference_site or row.site)
    )
    return [
        {"reference site": truth, "named": named, "events": count}
        for (truth, named), count in sorted(pairs.items(), key=lambda p: (p[0][0], -p[1]))
    ]


def recall_by_magnitude(rows: Sequence[Compared]) -> list[dict[str, Any]]:
    return _recall(rows, "magnitude", lambda m: (floor(2 * m) / 2, floor(2 * m) / 2 + 0.5))


def recall_by_distance(rows: Sequence[Compared]) -> list[dict[str, Any]]:
    def step(km: float) -> tuple[float, float]:
        index = min(bisect_right(_DISTANCES_KM, km), len(_DISTANCES_KM) - 1)
        return _DISTANCES_KM[index - 1], _DISTANCES_KM[index]

    return _recall(rows, "distance_km", step)


def _recall(
    rows: Sequence[Compared], name: str, step: Callable[[float], tuple[float, float]]
) -> list[dict[str, Any]]:
    steps = defaultdict(list)
    for row in rows:
        if row.outcome in ("matched", "missed") and (value := getattr(row, name)) is not None:
            steps[step(value)].append(row)
    return [
        {
            name.replace("_", ", "): f"{low:g} to {high:g}",
            "events": len(within),
            "matched": f"{np.mean([row.outcome == 'matched' for row in within]):.0%}",
            "located": f"{len(_values(within, 'error_km')) / len(within):.0%}",
        }
        for (low, high), within in sorted(steps.items())
    ]


def _values(rows: Sequence[Compared], name: str) -> list[float]:
    return [value for row in rows if (value := getattr(row, name)) is not None]
