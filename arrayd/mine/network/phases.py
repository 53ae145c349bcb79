"""Which onsets of a local network are P and which are S, judged by how well they locate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from arrayd.config.earth import EarthModel, Origin
from arrayd.config.local import LocalSettings
from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.locate.three_d.hypocentre import Hypocentre, ModelPick, locate_in_model
from arrayd.locate.three_d.tables import Tables
from arrayd.locate.traveltimes import Wave
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.picks import SensorPick

WAVES: tuple[Wave, ...] = ("P", "S")

Phase = tuple[Wave, SensorPick]


@dataclass(frozen=True, slots=True)
class PhaseFit:
    phases: tuple[Phase, ...]
    hypocentre: Hypocentre | None
    """Its times count from the group's `zero`."""

    @property
    def strength(self) -> tuple[int, float]:
        found = self.hypocentre
        return (sum(found.used), -found.chi_square) if found else (0, 0.0)

    @property
    def variance(self) -> float:
        return self.hypocentre.variance if self.hypocentre else math.inf


@dataclass(frozen=True, slots=True)
class Group:
    """The first onsets of one coincidence."""

    frame: int
    arrivals: tuple[SensorPick, ...]
    alone: PhaseFit
    activity_hz: float
    """How often groups came in the seconds before."""
    joined: dict[int, PhaseFit | None] = field(default_factory=dict)
    """With the later groups that were tried as its S, by their frames."""

    @property
    def zero(self) -> int:
        """The sample from which its solutions count time."""
        return min(arrival.index for arrival in self.arrivals)


@lru_cache(maxsize=4)
def _tables_of(model: EarthModel) -> Tables:
    """Shared, since replay and a change of settings start the same network again."""
    return Tables(model)


class Network:
    """An array's sensors, placed in the model."""

    def __init__(self, geometry: ArrayGeometry, rate_hz: float, settings: LocalSettings) -> None:
        self.geometry, self.rate_hz, self.settings = geometry, rate_hz, settings
        self.tables = _tables_of(settings.model)
        self.origin = settings.model.origin or _own_origin(geometry)
        self.points = [self.origin.point_of(s.place, s.elevation_m) for s in geometry.sensors]
        self._check()
        p, s = ([self.tables.table(point, wave) for point in self.points] for wave in WAVES)
        sensors = [table.sensor for table in p]
        self.crossing_s = 1.2 * _longest([table.at(sensors) for table in p])
        self.longest_travel_s = _longest([table.search_s for table in s])
        with np.errstate(invalid="ignore"):
            self.longest_lag_s = _longest(
                [b.search_s - a.search_s for a, b in zip(p, s, strict=True)]
            )

    def _check(self) -> None:
        problems, key = [], f"arrays.{self.geometry.name}.local"
        if len(self.points) < self.settings.min_sensors:
            cause = f"{len(self.points)} sensors are fewer than min_sensors"
            problems.append(Problem(cause, "add channels: a location needs four", field=key))
        for sensor, point in zip(self.geometry.sensors, self.points, strict=True):
            try:
                self.tables.place(np.array(point), "S")
            except InputError as error:
                (fault,) = error.problems
                problems.append(Problem(f"{sensor.id} at {fault.cause}", fault.remedy, field=key))
        if problems:
            raise InputError(*problems)

    def group(self, frame: int, arrivals: Sequence[SensorPick], activity_hz: float) -> Group:
        """Onsets as P, or as S if only that fits: a weak event's P may be lost in the noise."""
        best = self._solve([("P", arrival) for arrival in arrivals])
        if best.variance > NETWORK.max_variance:
            as_s = self._solve([("S", arrival) for arrival in arrivals])
            best = as_s if as_s.variance <= NETWORK.max_variance else best
        return Group(frame, tuple(arrivals), best, activity_hz)

    def joined(self, first: Group, later: Group) -> PhaseFit | None:
        """Both groups as one event, unless two events explain them clearly better."""
        if later.frame not in first.joined:
            joint = self.with_s(first, later.arrivals)
            if joint and joint.hypocentre and (found := later.alone.hypocentre):
                assert first.alone.hypocentre is not None
                apart = first.alone.hypocentre.chi_square + found.chi_square
                noise = max(first.alone.variance, found.variance)
                if joint.hypocentre.chi_square - apart > NETWORK.same_source_chi_square * noise:
                    joint = None
            first.joined[later.frame] = joint
        return first.joined[later.frame]

    def with_s(self, group: Group, seconds: Sequence[SensorPick]) -> PhaseFit | None:
        """The group as P and these onsets as S, if most of them fit one source with it."""
        if not self._follows_as_s(group, seconds):
            return None
        firsts: list[Phase] = [("P", arrival) for arrival in group.arrivals]
        joint = self._solve([*firsts, *(("S", arrival) for arrival in seconds)], group.zero)
        if joint.hypocentre is None or joint.variance > NETWORK.max_variance:
            return None
        kept = sum(joint.hypocentre.used[len(firsts) :])
        return joint if kept >= max(NETWORK.min_s_picks, len(seconds) / 2) else None

    def _follows_as_s(self, group: Group, seconds: Sequence[SensorPick]) -> bool:
        """Whether the onsets lie on Wadati's line, more closely than chance would put them.

        In a swarm under a small network, the next event's P fits that line too often. Then the
        two stay apart, since a lost event is worse than a stray S.
        """
        found, firsts = group.alone.hypocentre, {a.row: a for a in group.arrivals}
        pairs = [(firsts[a.row], a) for a in seconds if a.row in firsts]
        if found is None or len(pairs) < NETWORK.min_s_picks:
            return False
        vp_km_s, vs_km_s = self.tables.medium.velocities_km_s(found.position_m)
        ratio = vp_km_s / vs_km_s
        samples = np.array([(p.index - group.zero, s.index - group.zero) for p, s in pairs])
        p_s, s_s = samples.T / self.rate_hz
        errors_s = np.array(
            [(ratio * self.error_s("P", p), self.error_s("S", s)) for p, s in pairs]
        )
        error_s = np.hypot(*errors_s.T)
        off_s = s_s - ratio * p_s
        on_line = np.abs(off_s - np.median(off_s)) < 3.0 * error_s + 0.1 * np.ptp(p_s)
        if on_line.sum() < max(NETWORK.min_s_picks, len(pairs) / 2):
            return False

        def misfit(slope: float) -> float:
            off_s, weights = (s_s - slope * p_s)[on_line], error_s[on_line] ** -2.0
            return float(weights @ (off_s - np.average(off_s, weights=weights)) ** 2)

        # A wave from anywhere agrees to three errors with a chance of about 9 / misfit(0).
        others = 2.0 * group.activity_hz * float(np.median(s_s - p_s))
        return misfit(1.0) - misfit(ratio) > 9.0 and 9.0 * others < NETWORK.max_chance * misfit(0.0)

    def _solve(self, phases: Sequence[Phase], zero: int | None = None) -> PhaseFit:
        zero = min(arrival.index for _, arrival in phases) if zero is None else zero
        picks = [
            ModelPick(
                self.points[a.row], wave, (a.index - zero) / self.rate_hz, self.error_s(wave, a)
            )
            for wave, a in phases
        ]
        return PhaseFit(tuple(phases), locate_in_model(self.tables, picks))

    def error_s(self, wave: Wave, arrival: SensorPick) -> float:
        model_s = math.hypot(NETWORK.model_error_share * self.crossing_s, 1.0 / self.rate_hz)
        return math.hypot(arrival.error_s, model_s if wave == "P" else 2.0 * model_s)


def _own_origin(geometry: ArrayGeometry) -> Origin:
    """For a model with none: the network's middle, at the height of its highest sensor."""
    heights = [s.elevation_m for s in geometry.sensors if s.elevation_m is not None]
    middle = geometry.reference
    return Origin(
        latitude=middle.latitude, longitude=middle.longitude, elevation_m=max(heights, default=0.0)
    )


def _longest(times_s: Sequence[np.ndarray]) -> float:
    return max(float(np.max(each, where=np.isfinite(each), initial=0.0)) for each in times_s)
