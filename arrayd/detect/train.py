"""A wave train, read as a whole: its first P, its later phases, and so its distance.

Every rise in the envelopes is measured, whether or not it was detected. Its size and its
slowness give the odds that it is an S wave of this P. Each way to name the phases then has a
probability, and the site tests and the associator both start from those.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from arrayd.core.phases import FAMILIES, has_direction
from arrayd.core.records import Band, Detection
from arrayd.core.slowness import Slowness, turn_deg
from arrayd.core.time import NS, Time, ns
from arrayd.detect.detector import to_detection
from arrayd.detect.envelopes import ENVELOPE, Envelopes, Rise
from arrayd.detect.measure import MeasurementWindow, measure, measure_amplitude, pick_and_measure
from arrayd.detect.recipe import Recipe
from arrayd.detect.window import ArrayWindow
from arrayd.dsp.fk import FkPeak
from arrayd.locate.traveltimes import TravelTimes


@dataclass(frozen=True, slots=True)
class TrainParameters:
    """Odds are natural logarithms."""

    max_rises: int = 8
    """So many are measured after a P, and half as many before an arrival."""
    min_odds: float = -4.0
    """A rise with worse odds is passed over."""
    faint_sigmas: float = 2.8
    """A smaller rise cannot be a phase by its size alone,"""
    faint_f: float = 4.5
    """and is passed over unless f-k gives it this F."""
    even_sigmas: float = 3.6
    """A rise of this size is as likely an S wave as not, if nothing else is known of it."""
    size_weight: float = 4.0
    """The odds grow with the logarithm of the size, times this."""
    max_size_odds: float = 3.0
    """Beyond this, size no longer tells one event's S from another's."""
    p_growth_odds: float = 14.0
    """An emergent P goes on growing. A rise right behind it loses this, and less as time passes."""
    p_growth_windows: float = 1.5
    """The time in which that falls to 1/e, in f-k windows."""
    usual_lag_windows: float = 10.0
    """An S later than this many f-k windows is ever rarer, and a second event ever likelier."""
    far_odds: float = 2.0
    """What it loses, times the logarithm of how much later it is."""
    polarised_odds: float = 2.5
    """The factor for an S at a lone station, if the ground does not move as in a P wave."""
    s_over_p: float = 1.8
    """The slowness of an S over that of its P. An array's bias is largely common to both."""
    coda_over_p: float = 1.1
    """The same for Pg, P coda and a second event's P."""
    slowness_scatter: float = 0.13
    """Of the logarithm of those ratios, and in radians of direction, measurement apart."""
    second_snr: float = 4.0
    """A P in the train of another event needs this to be that of a second. Coda stays below it."""
    second_windows: float = 2.5
    """And it must come so many f-k windows later, when the first has stopped growing."""
    second_odds: float = 2.0
    """Against such an arrival being an S, if its slowness is a P's."""
    noise_snr: float = 1.4
    """The SNR that noise alone reaches, since it is taken from the largest part of a window."""
    noise_f: float = 3.0
    """An f-k peak with this F says nothing of a rise, and one with thrice this is believed."""
    unaimed_odds: float = 4.0
    """Against a P before an arrival, if f-k cannot tell where it came from."""
    skip_odds: float = 2.0
    """An earlier rise with these odds halves the chance that a later one is the first S."""
    further_odds: float = 3.5
    """The most that one more phase adds, by coming at its time."""
    missed_sn: float = 0.3
    """The chance that the first S to be seen is Lg, where an Sn comes before it."""
    deep_share: float = 0.1
    """The chance that a near source is so deep that its P is as fast as a Pn."""
    lag_share: float = 0.04
    """How far the lag of a further phase strays from the model's."""
    same_place_share: float = 0.85
    """The chance that an event in the coda of another, from its side, is at its distance too."""
    twin_odds: float = 2.0
    """For an S whose lag comes again behind a second P, as with two blasts at one place."""
    coda_scatter_deg: float = 5.0
    """How far its coda strays in direction, measurement apart."""
    sharp_snr: float = 2.5
    """From this SNR, AR-AIC picks better than the envelopes do."""
    rg_reach_km: float = 150.0
    """Rg dies out within about this distance."""


TRAIN = TrainParameters()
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


class TrainReader:
    """Reads the trains in one window of one array."""

    def __init__(
        self,
        window: ArrayWindow,
        recipe: Recipe,
        times: TravelTimes,
        reach_km: float,
        detections: Sequence[Detection] = (),
        taken: Sequence[Time] = (),
    ) -> None:
        """`taken` are the onsets of other events."""
        self._window, self._times, self._reach_km = window, times, reach_km
        self.geometry = window.geometry
        self._windows_s = {band.band_hz: band.window_s for band in recipe.bands}
        span = window.block
        self._detections = [d for d in detections if span.start <= d.time < span.end]
        self._taken = {time for time in taken if span.start <= time < span.end}
        self._arrivals: dict[tuple[Time, Band, float, Slowness], Detection | None] = {}
        self._envelopes = Envelopes(window, list(self._windows_s))
        self._slownesses = {family: _slownesses(times, family, reach_km) for family in "PS"}

    def read(self, p_wave: Detection, end: Time, nearby_km: Sequence[float] = ()) -> TrainReading:
        """The train up to `end`. `nearby_km` are the distances of recent events on this side."""
        window_s = self._window_s(p_wave.band_hz)
        p_s_km = self._p_slowness_s_km(p_wave)
        steer = Slowness.from_direction(p_wave.backazimuth_deg, 1 / (TRAIN.s_over_p * p_s_km))
        rises = self._envelopes.rises(p_wave.time, end, steer, window_s, after_p=True)
        onsets = list(self._measured(rises, steer, TRAIN.max_rises))
        # Two arrivals that follow each other closely make one rise, but may be two detections.
        onsets += [
            Onset(_rise_of(each, window_s), each)
            for each in self._detections
            if p_wave.time < each.time <= end and each.time not in self._taken
            if all(onset.arrival is not each for onset in onsets)
        ]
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
                o.p_odds > TRAIN.skip_odds and not _is_slower(o.arrival, p_wave) for o in seconds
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

    def earlier_p(self, arrival: Detection, start: Time) -> list[Onset]:
        """The rises since `start` that could be the first P of an arrival, with those odds."""
        window_s = self._window_s(arrival.band_hz)
        fastest, slowest = self._slownesses["P"]
        steer = Slowness.from_direction(arrival.backazimuth_deg, 2 / (fastest + slowest))
        rises = self._envelopes.rises(
            start, arrival.time - ns(window_s), steer, window_s, after_p=False
        )
        # A P is no lower in frequency than its later phases, and microseisms have many rises.
        rises.sort(key=lambda rise: rise.band_hz[1] <= arrival.band_hz[0])
        found = []
        for onset in self._measured(rises, steer, TRAIN.max_rises // 2):
            aim = _aim_odds(onset.arrival, arrival) if is_aimed(arrival) else 0.0
            trust = 1 - 1e-3 if onset.arrival.id else _trust(onset)
            fit = min(self.family_odds(onset.arrival), 1.0) + aim
            odds = _size_odds(onset.rise) + log_sum(
                [math.log(trust + 1e-9) + fit, math.log(1 - trust) - TRAIN.unaimed_odds]
            )
            found.append(replace(onset, p_odds=odds))
        return found

    def repeat_at(self, due: Time, like: Detection) -> Detection | None:
        """A phase that is due at a time with the slowness of another, if its own beam shows it.

        Higher bands are tried too, since the coda that may hide it dies soonest there.
        """
        higher = (band for band in self._windows_s if band[0] > like.band_hz[0])
        found = (self._repeat_in(due, replace(like, band_hz=b)) for b in (like.band_hz, *higher))
        return next(filter(None, found), None)

    def _repeat_in(self, due: Time, like: Detection) -> Detection | None:
        window_s = self._window_s(like.band_hz)
        spec = MeasurementWindow(like.band_hz, window_s, window_s / 3, window_s / 3)
        lobe_s_km = 0.25 * abs(like.slowness)

        def fk(time: Time) -> tuple[FkPeak, MeasurementWindow] | None:
            peak = self._window.fk(time, like.band_hz, window_s, None, like.slowness, lobe_s_km)
            return (peak, spec) if peak else None

        found = pick_and_measure(self._window, due, spec, like.slowness, fk)
        if not (found and found.time_error_s and found.snr >= TRAIN.sharp_snr * 0.8):
            return None
        if abs(found.slowness - like.slowness) > lobe_s_km / 2:
            return None
        if found.peak.f_statistic < TRAIN.noise_f or self._is_taken(found.time, window_s / 3):
            return None
        return replace(to_detection(found, self._window.geometry, ""), id="")

    def family_odds(self, arrival: Detection) -> float:
        """That an arrival is a P and no S, from its slowness or its particle motion alone."""
        if arrival.sensors == 1:
            return 1.5 if is_aimed(arrival) else -1.5
        size = max(abs(arrival.slowness), 1e-3)
        spread = math.hypot(arrival.slowness_error_s_km / size, TRAIN.slowness_scatter / 2)
        too_slow = max(math.log(size / self._slownesses["P"][1]), 0.0) / spread
        too_fast = max(math.log(self._slownesses["S"][0] / size), 0.0) / spread
        return _log_student(too_slow) - _log_student(too_fast)

    def _p_slowness_s_km(self, p_wave: Detection) -> float:
        """Halfway between the measured one and the nearest that the model has."""
        size, (least, most) = max(abs(p_wave.slowness), 0.03), self._slownesses["P"]
        return math.sqrt(size * min(max(size, least), most)) if p_wave.sensors > 1 else least

    def _window_s(self, band_hz: Band) -> float:
        """The recipe's longest f-k window within an octave of a band."""
        near = (s for band, s in self._windows_s.items() if band[0] >= band_hz[0] / 2)
        return max(near, default=min(self._windows_s.values()))

    def _measured(self, rises: Sequence[Rise], steer: Slowness, most: int) -> Iterator[Onset]:
        free = (rise for rise in rises if not self._is_taken(rise.time, rise.span_s / 2))
        for rise in islice(free, most):
            if arrival := self._arrival(rise, steer):
                yield Onset(rise, arrival)

    def _is_taken(self, time: Time, within_s: float) -> bool:
        reach = ns(within_s)
        return any(abs(time - other) <= reach for other in self._taken)

    def _arrival(self, rise: Rise, steer: Slowness) -> Detection | None:
        """The detection at a rise, or else a measurement of our own."""
        early, late = rise.time - ns(rise.span_s * 3 / 4), rise.time + ns(rise.span_s / 2)
        near = (
            d for d in self._detections if early <= d.time <= late and d.time not in self._taken
        )
        if detection := min(near, key=lambda d: abs(d.time - rise.time), default=None):
            return detection
        if (key := (rise.time, rise.band_hz, rise.span_s, steer)) not in self._arrivals:
            self._arrivals[key] = self._measure(rise, steer)
        return self._arrivals[key]

    def _measure(self, rise: Rise, steer: Slowness) -> Detection | None:
        window_s = min(self._window_s(rise.band_hz), 2 * rise.span_s)
        spec = MeasurementWindow(rise.band_hz, window_s, rise.span_s / 2, rise.span_s / 4)
        is_faint = rise.sigmas < TRAIN.faint_sigmas and len(self.geometry.sensors) >= 3
        found = measure(self._window, rise.time, spec, steer, TRAIN.faint_f * is_faint)
        if found and not (found.time_error_s and found.snr >= TRAIN.sharp_snr):
            error_s = rise.span_s / min(rise.sigmas, 6.0) * 1.5
            found = measure_amplitude(self._window, rise.time, error_s, spec, found.peak)
        return replace(to_detection(found, self._window.geometry, ""), id="") if found else None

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
                _student_2d(math.hypot(math.log(size / p_s_km / ratio), turn), spread)
                for ratio in (TRAIN.s_over_p, TRAIN.coda_over_p)
            )
            as_s = s_density / (p_density + _ANY_SLOWNESS)
            as_p = p_density / (s_density + _ANY_SLOWNESS)
        as_s, as_p = trust * as_s + 1 - trust, trust * as_p + (1 - trust) / 4
        odds = _size_odds(rise) - _far_odds(lag_windows)
        slower = bool(arrival.id) and _is_slower(arrival, p_wave)
        growth = TRAIN.p_growth_odds * math.exp(-lag_windows / TRAIN.p_growth_windows)
        is_second = (
            arrival.id and arrival.snr >= TRAIN.second_snr and as_p > as_s and arrival.sensors > 1
        )
        return replace(
            onset,
            is_aimed=bool(arrival.id) or as_s > 1,
            s_odds=odds
            - TRAIN.second_odds * bool(is_second)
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
            model * self._p_slowness_s_km(p_wave) / first,
            max(abs(arrival.slowness), 1e-3),
        )
        # Guided waves cross an array faster than they travel.
        expected *= 0.92 if phase == "Lg" else 1.0
        spread = math.hypot(arrival.slowness_error_s_km / size, TRAIN.slowness_scatter / 3)
        trust = _trust(onset)
        return trust * math.exp(_log_student(math.log(size / expected) / spread)) + 1 - trust


def _slownesses(times: TravelTimes, family: str, reach_km: float) -> tuple[float, float]:
    """The least and the most that the model gives a family within reach."""
    curves = filter(None, map(times.curves.get, FAMILIES[family][:2]))
    distance_km = min(reach_km, 300.0)
    values = [curve.at(distance_km)[2] for curve in curves if curve.min_km < reach_km]
    return min(values), max(values)


def same_side(first: Detection, other: Detection) -> bool:
    """Whether an arrival comes from where the coda of another does."""
    errors = (math.degrees(d.slowness_error_s_km * d.velocity_km_s) for d in (first, other))
    turn = turn_deg(first.backazimuth_deg, other.backazimuth_deg)
    return abs(turn) <= 3 * math.hypot(*errors, TRAIN.coda_scatter_deg)


def may_be_second_p(first: Detection, other: Detection, window_s: float) -> bool:
    """Whether a later arrival is clear, and neither the first P still growing nor its Pg or S."""
    is_later = other.time - first.time > ns(TRAIN.second_windows * window_s)
    is_coda = other.snr < TRAIN.second_snr or _is_slower(other, first)
    return is_later and not (is_coda and same_side(first, other))


def log_sum(odds: Sequence[float]) -> float:
    top = max(odds, default=-math.inf)
    return top + math.log(sum(math.exp(each - top) for each in odds)) if odds else top


def is_aimed(arrival: Detection) -> bool:
    return has_direction(arrival.slowness, arrival.slowness_error_s_km)


def _rise_of(detection: Detection, window_s: float) -> Rise:
    """The rise that a detection's SNR amounts to."""
    step = 2 * math.log(max(detection.snr / TRAIN.noise_snr, 1.1))
    sigmas = step / ENVELOPE.beam_scatter
    return Rise(detection.time, window_s, sigmas, detection.band_hz, 1 - math.exp(-step))


def _is_slower(arrival: Detection, p_wave: Detection) -> bool:
    """Whether it is clearly slower than a P, as Pg is than Pn."""
    return abs(arrival.slowness) - abs(p_wave.slowness) > arrival.slowness_error_s_km > 0.0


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
    return _log_student(turn / spread) + math.log(max(0.37 * 2 * math.pi / spread, 1.0))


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


def _log_student(sigmas: float) -> float:
    """With four degrees of freedom, since real errors have heavy tails. It is 0 at the centre."""
    return -2.5 * math.log1p(sigmas**2 / 4)


def _student_2d(distance: float, spread: float) -> float:
    return (1 + (distance / spread) ** 2 / 4) ** -3 / (2 * math.pi * spread**2)
