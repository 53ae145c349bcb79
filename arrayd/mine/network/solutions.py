"""A local network's solution, with its evidence and its checks."""

import math
import statistics

from arrayd.config.earth import NOWHERE
from arrayd.core.blocks import Block
from arrayd.core.details import Details, ModelPosition
from arrayd.core.records import Check, PhaseEvidence, content_id
from arrayd.core.solution import Epicentre, Solution
from arrayd.core.time import ns, sample_time
from arrayd.mine.network.association import NetworkEvent
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.phases import P, PhaseFit, S
from arrayd.mine.network.sensors import WAVES, Network
from arrayd.mine.network.sources import SourceMeter


class SolutionMaker:
    def __init__(self, network: Network, meter: SourceMeter) -> None:
        self._network, self._meter = network, meter

    def solution(self, block: Block, event: NetworkEvent) -> Solution:
        network, fit, found = self._network, event.fit, event.fit.hypocentre
        zero = sample_time(fit.zero, network.rate_hz)
        checks = self._checks(event)
        failures = tuple(check.text for check in checks if not check.passed)
        site = None if failures else network.settings.site
        place = network.origin.place_of(*found.position_m[:2])
        source, notes = self._meter.measure(block, fit)
        if fit.swapped >= 0.01:
            notes += (f"P and S are mistaken for each other with a chance of {fit.swapped:.0%}",)
        is_placed = network.origin is not NOWHERE
        elevation_m = network.origin.elevation_m - float(found.position_m[2]) if is_placed else None
        position = ModelPosition(**found.summary(), elevation_m=elevation_m)  # type: ignore[arg-type]
        origin_time = zero + ns(found.origin_s)
        epicentre = Epicentre(place, origin_time, found.origin_error_s, found.ellipse_km)
        return Solution(
            id=content_id("local", network.geometry.name, zero),
            time=origin_time,
            phases=self._evidence(fit),
            epicentre=epicentre if is_placed else None,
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
                phase=WAVES[phase.wave],
                outcome="picked" if found.used[n] else "failed",
                time=sample_time(phase.pick.index, network.rate_hz),
                time_error_s=phase.error_s,
                band_hz=phase.pick.band_hz,
                snr=phase.pick.snr,
                residual_s=float(found.residuals_s[n]),
                notes=(network.geometry.channels[phase.pick.row].id,),
            )
            for n, phase in enumerate(fit.phases)
        )

    def _checks(self, event: NetworkEvent) -> tuple[Check, ...]:
        """A wave from afar crosses the network too, and must not be filed under the mine."""
        found, sure = event.fit.hypocentre, NETWORK.sure_significance
        distances_m = self._network.distances_m(found.position_m).tolist()
        stacked = (
            f"its onsets stack with a significance of {event.significance:.1f}, against {sure:g}"
        )
        error_m = math.hypot(*found.error_m)
        is_loose = self._rests_on_curvature(event.fit)
        share = NETWORK.max_p_only_error_share if is_loose else NETWORK.max_error_share
        bound_m = share * statistics.median(distances_m)
        scatter, most = math.sqrt(found.variance), math.sqrt(NETWORK.max_variance)
        used, where = sum(found.used), "at the model's edge" if found.at_edge else "in the model"
        counted = f"{used} picks are used, and 5 are needed to check a location"
        fitted = f"the picks scatter by {scatter:.1f} times their errors, against {most:g}"
        bounded = f"the location is uncertain by {error_m:.0f} m, against {bound_m:.0f} m"
        bounded += " outside the network with no clear S" if is_loose else ""
        ratio, highest = event.precursor_ratio, NETWORK.max_precursor_ratio
        follows = f"its P follows onsets {ratio:.1f} times as clear, against {highest:g}"
        return (
            Check("picks", found.freedom > 0, used, 5, counted),
            Check("fit", scatter <= most, scatter, most, fitted),
            Check("error", error_m <= bound_m, error_m, bound_m, bounded),
            Check("inside", not found.at_edge, None, None, f"the source is {where}"),
            Check("coda", ratio <= highest, ratio, highest, follows),
            Check("stack", event.significance >= sure, event.significance, sure, stacked),
        )

    def _rests_on_curvature(self, fit: PhaseFit) -> bool:
        """Whether neither S - P nor sensors on all sides give the distance."""
        if fit.evidence[S] >= NETWORK.min_s_share * fit.evidence[P]:
            return False
        picked = {phase.pick.sensor for phase in fit.phases}
        return not self._network.surrounds(fit.hypocentre.position_m, picked)
