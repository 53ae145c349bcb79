"""The odds of each measured rise, and of each way to name the phases."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from arrayd.core.phases import FAMILIES
from arrayd.core.probability import log_student, log_sum, student
from arrayd.core.records import Detection
from arrayd.core.slowness import turn_deg
from arrayd.core.time import NS, ns
from arrayd.detect.envelopes import Rise
from arrayd.detect.measure import is_aimed
from arrayd.detect.train.coda import is_clear, is_slower, may_be_second_p
from arrayd.detect.train.parameters import TRAIN
from arrayd.locate.traveltimes import TravelTimes

_ANY_SLOWNESS = 1 / (2 * math.pi * 2.5)
"""The density of an unrelated arrival, in radians and in the logarithm of its slowness."""


@dataclass(frozen=True, slots=True, eq=False)
class Onset:
    """A rise, measured. `arrival` has no id unless it was detected."""

    rise: Rise
    arrival: Detection
    s_odds: float = 0.0
    """That it is an S wave of the train's P."""
    p_odds: float = 0.0
    """That it is a later P of it."""
    is_aimed: bool = True
    """False if the slowness that was measured is not its own."""


@dataclass(frozen=True, slots=True)
class Naming:
    """One way to read a train. `odds` are against there being no S to see."""

    distance_km: float
    first: str
    s_wave: Onset
    later: dict[str, Onset]
    """By phase, `s_wave` among them."""
    odds: float

    @property
    def phase(self) -> str:
        """What it takes `s_wave` for."""
        return next(iter(self.later))


@dataclass(frozen=True, slots=True)
class TrainReading:
    """What follows one P."""

    p_wave: Detection
    namings: tuple[Naming, ...]
    """Best first."""

    @property
    def s_odds(self) -> float:
        """That an S was seen."""
        return log_sum([naming.odds for naming in self.namings])

    def share(self, naming: Naming) -> float:
        """Its probability, given that an S was seen."""
        return math.exp(naming.odds - self.s_odds)


class PhaseNamer:
    """Holds onsets against the model's times and slownesses. It reads no waveforms."""

    def __init__(self, times: TravelTimes, reach_km: float) -> None:
        self._times, self._reach_km = times, reach_km
        self.slownesses = {family: _slownesses(times, family, reach_km) for family in "PS"}

    def name(
        self,
        p_wave: Detection,
        onsets: Sequence[Onset],
        window_s: float,
        nearby_km: Sequence[float],
    ) -> TrainReading:
        p_s_km = self.p_slowness_s_km(p_wave)
        onsets = [
            self._weighed(onset, p_wave, p_s_km, window_s)
            for onset in sorted(onsets, key=lambda onset: onset.arrival.time)
            if onset.arrival.time > p_wave.time + ns(window_s / 4)
        ]
        onsets = [o for o in onsets if max(o.s_odds, o.p_odds) > TRAIN.min_odds]
        namings, skipped = [], 0.0
        for onset in (onset for onset in onsets if onset.s_odds > TRAIN.min_odds):
            # A late S is more likely that of a second P, if a clear one came in between.
            seconds = (o for o in onsets if o.arrival.time < onset.arrival.time and o.arrival.id)
            second = any(
                o.p_odds > TRAIN.skip_odds and not is_slower(o.arrival, p_wave) for o in seconds
            )
            contested = 3 * second * _far_odds((onset.arrival.time - p_wave.time) / NS / window_s)
            twin = TRAIN.twin_odds * _has_twin(p_wave, onset, onsets, window_s)
            for naming in self._namings(p_wave, onset, onsets):
                repeat = _repeat_odds(naming.distance_km, nearby_km)
                # In a sequence, the S waves of other events come between a P and its own.
                odds = naming.odds + repeat + twin - (skipped + contested if repeat <= 0 else 0.0)
                namings.append(replace(naming, odds=odds))
            skipped += log_sum([0.0, onset.s_odds - TRAIN.skip_odds])
        return TrainReading(p_wave, tuple(sorted(namings, key=lambda naming: -naming.odds)))

    def earlier_odds(self, onset: Onset, arrival: Detection) -> float:
        """That an onset is the first P of a later arrival."""
        aim = _aim_odds(onset.arrival, arrival) if is_aimed(arrival) else 0.0
        trust = 1 - 1e-3 if onset.arrival.id else _trust(onset)
        fit = min(self.family_odds(onset.arrival), 1.0) + aim
        return _size_odds(onset.rise) + log_sum(
            [math.log(trust + 1e-9) + fit, math.log(1 - trust) - TRAIN.unaimed_odds]
        )

    def family_odds(self, arrival: Detection) -> float:
        """That an arrival is a P and no S, from its slowness or its particle motion alone."""
        if arrival.sensors == 1:
            return 1.5 if is_aimed(arrival) else -1.5
        size = max(abs(arrival.slowness), 1e-3)
        spread = math.hypot(arrival.slowness_error_s_km / size, TRAIN.slowness_scatter / 2)
        too_slow = max(math.log(size / self.slownesses["P"][1]), 0.0) / spread
        too_fast = max(math.log(self.slownesses["S"][0] / size), 0.0) / spread
        return _miss_odds(too_slow) - _miss_odds(too_fast)

    def p_slowness_s_km(self, p_wave: Detection) -> float:
        """Halfway between the measured one and the nearest that the model has."""
        size, (least, most) = max(abs(p_wave.slowness), 0.03), self.slownesses["P"]
        return math.sqrt(size * min(max(size, least), most)) if p_wave.sensors > 1 else least

    def _weighed(self, onset: Onset, p_wave: Detection, p_s_km: float, window_s: float) -> Onset:
        rise, arrival = onset.rise, onset.arrival
        lag_windows, trust = (rise.time - p_wave.time) / NS / window_s, _trust(onset)
        if arrival.sensors == 1:
            as_s = 1 / TRAIN.polarised_odds if is_aimed(arrival) else TRAIN.polarised_odds
            as_p = 1 / as_s
        else:
            size = max(abs(arrival.slowness), 1e-3)
            # Half of the stated error is the array's bias, which the P shares.
            spread = math.hypot(arrival.slowness_error_s_km / size / 2, TRAIN.slowness_scatter)
            turn = math.radians(turn_deg(arrival.backazimuth_deg, p_wave.backazimuth_deg))
            s_density, p_density = (
                student(
                    (math.log(size / p_s_km / ratio) ** 2 + turn**2) / spread**2, TRAIN.freedom, 2
                )
                / (2 * math.pi * spread**2)
                for ratio in (TRAIN.s_over_p, TRAIN.coda_over_p)
            )
            as_s = s_density / (p_density + _ANY_SLOWNESS)
            as_p = p_density / (s_density + _ANY_SLOWNESS)
        as_s, as_p = trust * as_s + 1 - trust, trust * as_p + (1 - trust) / 4
        odds = _size_odds(rise) - _far_odds(lag_windows)
        slower = bool(arrival.id) and is_slower(arrival, p_wave)
        growth = TRAIN.p_growth_odds * math.exp(-lag_windows / TRAIN.p_growth_windows)
        is_second = as_p > as_s and is_clear(arrival)
        return replace(
            onset,
            is_aimed=bool(arrival.id) or as_s > 1,
            s_odds=odds
            - TRAIN.second_odds * is_second
            + math.log(as_s)
            - growth / math.sqrt(max(as_s, 1.0)),
            p_odds=odds + math.log(as_p) - growth * (not slower),
        )

    def _namings(
        self, p_wave: Detection, s_wave: Onset, onsets: Sequence[Onset]
    ) -> Iterator[Naming]:
        """The onset as the first S, and as an Lg whose Sn was missed."""
        times, lag_s = self._times, (s_wave.arrival.time - p_wave.time) / NS
        options: dict[str, float] = {}
        for wave in ("S", "Lg"):
            distance_km = times.distance_km(lag_s, "P", wave)
            if distance_km and distance_km <= self._reach_km:
                options.setdefault(
                    times.first("S", distance_km) if wave == "S" else wave, distance_km
                )
        weights = {
            phase: (TRAIN.missed_sn if phase != times.first("S", km) else 1 - TRAIN.missed_sn)
            * self._slowness_fit(s_wave, phase, km, p_wave)
            for phase, km in options.items()
        }
        for phase, distance_km in options.items():
            first, later = times.first("P", distance_km), {phase: s_wave}
            odds = s_wave.s_odds + math.log(weights[phase] / sum(weights.values()))
            odds += self._first_odds(p_wave, first, distance_km)
            for other in ("Lg", "Pg", "Rg"):
                if other not in (first, phase):
                    free = [onset for onset in onsets if onset not in later.values()]
                    onset, gain = self._further(other, distance_km, p_wave, free)
                    # It cannot make an S of an onset that is none.
                    odds += min(math.log1p(gain), max(s_wave.s_odds + TRAIN.skip_odds, 0.0))
                    if onset and gain > 1:
                        later[other] = onset
            yield Naming(distance_km, first, s_wave, later, odds)

    def _first_odds(self, p_wave: Detection, first: str, distance_km: float) -> float:
        """Against a distance whose first P is slower than this one. A deep source's is faster."""
        size, model = abs(p_wave.slowness), self._times.slowness_s_km(first, distance_km) or 0.0
        spread = math.hypot(p_wave.slowness_error_s_km, TRAIN.slowness_scatter / 3 * model)
        fit = math.exp(-0.5 * (max(model - size, 0.0) / spread) ** 2)
        if first != "Pg" or p_wave.sensors == 1:
            return 0.0
        return math.log(TRAIN.deep_share + (1 - TRAIN.deep_share) * fit)

    def _further(
        self, phase: str, distance_km: float, p_wave: Detection, onsets: Sequence[Onset]
    ) -> tuple[Onset | None, float]:
        """The onset that best fits one more phase, and the factor by which it adds to the odds."""
        time_s, first_s = (self._times.time_s(name, distance_km) for name in (phase, "P"))
        if time_s is None or first_s is None or (phase == "Rg" and distance_km > TRAIN.rg_reach_km):
            return None, 0.0
        best: tuple[Onset | None, float] = (None, 0.0)
        for onset in onsets:
            late_s = (onset.arrival.time - p_wave.time) / NS - (time_s - first_s)
            error_s = math.hypot(
                TRAIN.lag_share * (time_s - first_s),
                onset.arrival.time_error_s,
                onset.rise.span_s / 8,
            )
            odds = min(onset.p_odds if phase == "Pg" else onset.s_odds, TRAIN.further_odds)
            if abs(late_s) > 4 * error_s:
                continue
            gain = math.exp(odds - 0.5 * (late_s / error_s) ** 2)
            gain *= self._slowness_fit(onset, phase, distance_km, p_wave)
            best = max(best, (onset, gain), key=lambda pair: pair[1])
        return best

    def _slowness_fit(
        self, onset: Onset, phase: str, distance_km: float, p_wave: Detection
    ) -> float:
        """From 0 to 1: how well an onset's slowness suits one phase of its family."""
        model, first = (self._times.slowness_s_km(name, distance_km) for name in (phase, "P"))
        arrival = onset.arrival
        if not (model and first) or arrival.sensors == 1:
            return 1.0
        expected, size = (
            model * self.p_slowness_s_km(p_wave) / first,
            max(abs(arrival.slowness), 1e-3),
        )
        # Guided waves cross an array faster than they travel.
        expected *= 0.92 if phase == "Lg" else 1.0
        spread = math.hypot(arrival.slowness_error_s_km / size, TRAIN.slowness_scatter / 3)
        trust = _trust(onset)
        return trust * math.exp(_miss_odds(math.log(size / expected) / spread)) + 1 - trust


def _slownesses(times: TravelTimes, family: str, reach_km: float) -> tuple[float, float]:
    """The least and the most that the model gives a family within reach."""
    curves = filter(None, map(times.curves.get, FAMILIES[family][:2]))
    distance_km = min(reach_km, 300.0)
    values = [curve.at(distance_km)[2] for curve in curves if curve.min_km < reach_km]
    return min(values), max(values)


def _far_odds(lag_windows: float) -> float:
    return TRAIN.far_odds * math.log(max(lag_windows / TRAIN.usual_lag_windows, 1.0))


def _size_odds(rise: Rise) -> float:
    return min(TRAIN.size_weight * math.log(rise.sigmas / TRAIN.even_sigmas), TRAIN.max_size_odds)


def _trust(onset: Onset) -> float:
    """The chance that the measured slowness is the new wave's, and not what lay there before."""
    arrival = onset.arrival
    coherent = (
        1.0 if arrival.sensors == 1 or arrival.id else (arrival.f_statistic / TRAIN.noise_f - 1) / 2
    )
    return min(max(coherent, 0.0), 1.0) * min(max(onset.rise.fresh, 0.0) * 1.15, 0.995)


def _aim_odds(one: Detection, other: Detection) -> float:
    """That two arrivals come from one side, against any two sides."""
    errors = (each.slowness_error_s_km / max(abs(each.slowness), 1e-3) for each in (one, other))
    spread = math.hypot(*errors, TRAIN.slowness_scatter / 2)
    turn = math.radians(turn_deg(one.backazimuth_deg, other.backazimuth_deg))
    return _miss_odds(turn / spread) + math.log(max(0.37 * 2 * math.pi / spread, 1.0))


def _has_twin(p_wave: Detection, s_wave: Onset, onsets: Sequence[Onset], window_s: float) -> bool:
    """Whether a second P in the train has an S of its own, just as far behind it."""
    seconds = (o for o in onsets if o.arrival.id and o.p_odds > max(o.s_odds, 0.0))
    return any(
        abs(other.arrival.time - s_wave.arrival.time - delay) <= ns(window_s / 3)
        for second in seconds
        if may_be_second_p(p_wave, second.arrival, window_s)
        for delay in [second.arrival.time - p_wave.time]
        for other in onsets
        if other.s_odds > 0
    )


def _repeat_odds(distance_km: float, nearby_km: Sequence[float]) -> float:
    """Blasts and aftershocks come in sequences."""
    if not nearby_km:
        return 0.0
    share, spread = TRAIN.same_place_share, TRAIN.lag_share / 2
    fits = [math.exp(-0.5 * (math.log(distance_km / km) / spread) ** 2) for km in nearby_km]
    fit = sum(fits) / len(fits)
    return math.log(1 - share + share * fit / (2.5 * spread))


def _miss_odds(sigmas: float) -> float:
    return log_student(sigmas**2, TRAIN.freedom)
