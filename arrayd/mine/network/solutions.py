"""A local network's solution with its source parameters and its evidence."""

import math
import statistics
from dataclasses import fields, replace
from typing import Any

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.details import Details, ModelPosition, SourceMedians
from arrayd.core.records import Band, Check, PhaseEvidence, content_id
from arrayd.core.solution import Epicentre, Solution
from arrayd.core.time import ns, sample_time
from arrayd.locate.three_d.hypocentre import Hypocentre
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.phases import WAVES, Group, Network, PhaseFit
from arrayd.mine.network.picks import Picker
from arrayd.mine.source import GroundMotion, Rock, SourceParameters, fit_record, source_parameters

SOURCE_HOPS = 24
"""The most that a spectrum takes after an onset, and of the noise before the first."""
_METRES = {"nm/s": 1e-9, "nm/s2": 1e-9}


class SolutionMaker:
    def __init__(self, network: Network, picker: Picker, band_hz: Band, hop: int) -> None:
        self._network, self._picker, self._band_hz, self._hop = network, picker, band_hz, hop

    def solution(self, block: Block, group: Group, fit: PhaseFit) -> Solution:
        network, found = self._network, fit.hypocentre
        zero = sample_time(group.zero, network.rate_hz)
        solution = Solution(
            id=content_id("local", network.geometry.name, zero),
            time=zero,
            phases=self._evidence(fit),
            doubts=("no point of the model is in reach of every sensor",),
        )
        if found is None:
            return solution
        checks = self._checks(found)
        failures = tuple(check.text for check in checks if not check.passed)
        site = None if failures else network.settings.site
        place = network.origin.place_of(*found.position_m[:2])
        source, notes = self._source(block, group, found)
        elevation_m = network.origin.elevation_m - float(found.position_m[2])
        position = ModelPosition(**found.summary(), elevation_m=elevation_m)  # type: ignore[arg-type]
        origin_time = zero + ns(found.origin_s)
        return replace(
            solution,
            epicentre=Epicentre(place, origin_time, found.origin_error_s, found.ellipse_km),
            status="identified" if site else "unknown",
            site=site,
            candidates={site: 1.0} if site else {},
            event_type=None if failures else network.settings.event_type,
            doubts=failures,
            checks=checks,
            notes=(*found.notes, *notes),
            details=Details(hypocentre=position, source=source),
        )

    def _evidence(self, fit: PhaseFit) -> tuple[PhaseEvidence, ...]:
        network, found = self._network, fit.hypocentre
        return tuple(
            PhaseEvidence(
                array=network.geometry.name,
                phase=wave,
                outcome="failed" if found and not found.used[n] else "picked",
                time=sample_time(arrival.index, network.rate_hz),
                time_error_s=network.error_s(wave, arrival),
                band_hz=self._band_hz,
                snr=arrival.snr,
                residual_s=float(found.residuals_s[n]) if found else None,
                notes=(network.geometry.sensors[arrival.row].id,),
            )
            for n, (wave, arrival) in enumerate(fit.phases)
        )

    def _checks(self, found: Hypocentre) -> tuple[Check, ...]:
        """A wave from afar crosses the network too, and must not be filed under the mine."""
        distances_m = [math.dist(point, found.position_m) for point in self._network.points]
        error_m = math.hypot(*found.error_m)
        bound_m = NETWORK.max_error_share * statistics.median(distances_m)
        scatter, most = math.sqrt(found.variance), math.sqrt(NETWORK.max_variance)
        used, where = sum(found.used), "at the model's edge" if found.at_edge else "in the model"
        counted = f"{used} picks are used, and 5 are needed to check a location"
        fitted = f"the picks scatter by {scatter:.1f} times their errors, against {most:g}"
        bounded = f"the location is uncertain by {error_m:.0f} m, against {bound_m:.0f} m"
        return (
            Check("picks", found.freedom > 0, used, 5, counted),
            Check("fit", scatter <= most, scatter, most, fitted),
            Check("error", error_m <= bound_m, error_m, bound_m, bounded),
            Check("inside", not found.at_edge, None, None, f"the source is {where}"),
        )

    def _source(
        self, block: Block, group: Group, found: Hypocentre
    ) -> tuple[SourceMedians | None, tuple[str, ...]]:
        """The medians over the nearest sensors, of S if any shows it, and otherwise of P."""
        network = self._network
        if block.geometry.units not in _METRES:
            return None, ("no source parameters: the inventory gives no gains",)
        vp_km_s, vs_km_s = network.tables.medium.velocities_km_s(found.position_m)
        rock = Rock(network.settings.density_kg_m3, vp_km_s, vs_km_s, network.settings.q)
        away_m = {a.row: math.dist(network.points[a.row], found.position_m) for a in group.arrivals}
        nearest = sorted(group.arrivals, key=lambda a: away_m[a.row])[: NETWORK.source_sensors]
        for wave in WAVES[::-1]:
            each = []
            for arrival in nearest:
                times_s = [
                    found.origin_s
                    + network.tables.table(network.points[arrival.row], w).at(found.position_m)[0]
                    for w in WAVES
                ]
                if not np.isfinite(times_s).all():
                    continue
                p, s = (group.zero + round(time_s * network.rate_hz) for time_s in times_s)
                record = self._record(
                    block, arrival.row, min(p, arrival.index), s if wave == "S" else None
                )
                distance_m = max(away_m[arrival.row], 1.0)
                if record and (
                    fit := fit_record(record, wave, distance_m, rock, network.settings.band_hz)
                ):
                    each.append(source_parameters(*fit, wave, distance_m, rock))
            if each:
                return SourceMedians(phase=wave, sensors=len(each), **_medians(each)), ()
        return None, ("no source parameters: no spectrum stands clear of the noise",)

    def _record(self, block: Block, row: int, first: int, onset: int | None) -> GroundMotion | None:
        """From the noise before the `first` motion to the end of the wave at `onset`, if later."""
        span = SOURCE_HOPS * self._hop
        rows = [row, *self._picker.horizontals[row]]
        cut = block.samples(first - span, max(first, onset or first) + span - 8 * self._hop)
        samples = cut.data[rows].astype(float) * _METRES[block.geometry.units]
        if not np.isfinite(samples).all():
            return None
        is_acceleration = block.geometry.units.endswith("s2")
        at = span + max(0, (onset or first) - first)
        return GroundMotion(samples, block.rate_hz, at, is_acceleration, quiet=span)


def _medians(each: list[SourceParameters]) -> dict[str, Any]:
    """A corner counts as measured only if at least half of the sensors resolve it."""
    resolved = [source for source in each if source.corner_in_band]
    in_band = 2 * len(resolved) >= len(each)
    chosen = resolved if in_band else [source for source in each if not source.corner_in_band]
    found: dict[str, Any] = {"corner_in_band": in_band}
    for name in (f.name for f in fields(SourceParameters)):
        if name not in ("corner_in_band", "band_hz", "window_s", "notes"):
            values = [v for source in chosen if (v := getattr(source, name)) is not None]
            found[name] = statistics.median_low(values) if values else None
    return found
