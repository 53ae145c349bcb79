"""The detections that no site claimed, to solutions: one array and one wave train at a time.

The table of events joins what several arrays find of one source, whenever each of them comes.
"""

import math
from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from arrayd.associate.known import KnownTrains
from arrayd.associate.parameters import ASSOCIATION, reach_share
from arrayd.associate.solutions import fragment, of_wavefront, regional, repeat_of
from arrayd.associate.teleseisms import is_steep
from arrayd.config.processing import AssociationSettings
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.phases import family_by_velocity
from arrayd.core.probability import log_sum
from arrayd.core.records import Detection
from arrayd.core.solution import Solution
from arrayd.core.time import NS, Time, ns
from arrayd.detect.measure import is_aimed
from arrayd.detect.train.coda import is_second_p, same_side
from arrayd.detect.train.naming import Naming, Onset, TrainReading
from arrayd.detect.train.reader import TrainReader
from arrayd.detect.window import lead_s
from arrayd.identify.identifier import Identifier
from arrayd.identify.searches import ArrayData
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.recogniser import Range


@dataclass(slots=True)
class _Train:
    """A recent event's wave train."""

    first: Detection
    end: Time
    naming: Naming | None
    solution: Solution
    coda: list[Detection] | None = field(default_factory=list)
    """None once it has ended."""
    range: Range | None = None
    """If the array's own calibration read it."""

    @property
    def s_time(self) -> Time:
        if self.range:
            return self.first.time + ns(self.range.lag_s)
        return self.naming.s_wave.arrival.time if self.naming else 0


class Associator:
    """One array's. Each detection is tried once, in order, a fixed time after its onset."""

    def __init__(
        self, settings: AssociationSettings, times: TravelTimes, is_alone: bool, sites: Identifier
    ) -> None:
        """An array that `is_alone` drops the arrivals that make no event by themselves."""
        self._settings, self._times, self._is_alone = settings, times, is_alone
        self._sites, self._lag_s = sites, times.lg_lag_s
        self.max_km = min(settings.max_distance_km or ASSOCIATION.reach_km, times.max_km)
        longest_s = self._lag_s(self.max_km)
        self.lookahead_s = 2 * (longest_s + _margin_s(self.max_km))
        self.memory_s = 2 * (longest_s + ASSOCIATION.sequence_s)
        self._queue: list[Detection] = []
        self._recent: list[Detection] = []
        self._trains: list[_Train] = []
        self._taken: list[Time] = []
        """The onsets that events have."""
        self._known: KnownTrains | None = None
        self._first_look: tuple[TrainReader | None, list[Onset] | None] = None, None
        self._long_wait = False
        """The first in the queue was read once, and waits for a distant source's S."""

    def add(self, detection: Detection) -> None:
        measured = (detection.backazimuth_deg, detection.slowness_error_s_km)
        if self._settings.enabled and all(map(math.isfinite, measured)):
            insort(self._queue, detection, key=lambda each: (each.time, each.id))

    def leave(self, onsets: Sequence[Time]) -> None:
        """Leave these onsets to the site's event that has them."""
        self._taken += onsets

    def advance(self, array: ArrayData, until: Time) -> list[Solution]:
        """The new and revised solutions, given that all detections before `until` were added."""
        solutions: list[Solution] = []
        if (recogniser := array.recogniser) is None:
            self._known = None
        elif self._known is None or self._known.recogniser is not recogniser:
            self._known = KnownTrains(array, recogniser, self._times)
        while self._queue:
            seed = self._queue[0]
            solutions += self._close_trains(seed.time)
            reach_km = self._reach_km(seed, array.geometry)
            longest_s = self._lag_s(reach_km)
            end = seed.time + ns(longest_s * (1 if self._long_wait else ASSOCIATION.first_look))
            if end + ns(_margin_s(reach_km)) > until:
                break
            found = self._try(array, seed, reach_km, end)
            self._long_wait = found is None
            if found is not None:
                self._first_look = None, None
                solutions += [replace(each, decided=end) for each in found]
                self._recent.append(self._queue.pop(0))
        done = min(until, self._queue[0].time) if self._queue else until
        solutions += self._close_trains(done)
        oldest = done - ns(self.memory_s)
        self._recent = [each for each in self._recent if each.time >= oldest]
        self._taken = [time for time in self._taken if time >= oldest]
        if self._known:
            self._known.forget_before(done)
        return solutions

    def _try(
        self, array: ArrayData, seed: Detection, reach_km: float, end: Time
    ) -> list[Solution] | None:
        """What the detection begins or reveals. None if that takes a longer wait."""
        if seed.time in self._taken:
            return []
        known, inside = self._known, self._trains_at(seed.time)
        coda_of = [train for train in inside if known and known.is_coda(train.first, seed)]
        onset_odds = _onset_odds(seed)
        may_begin = onset_odds >= ASSOCIATION.known_odds and not coda_of
        if known and may_begin and known.is_familiar(seed):
            train, is_sure = self._recognise(known, array, seed, end)
            if not (is_sure or self._long_wait):
                return None
            if is_sure or not is_steep(seed):
                return [self._keep(train)]
        if seed.wavefront and family_by_velocity(seed.slowness) == "P":
            solution = of_wavefront(seed, array.geometry.reference, self._times)
            span_km = seed.wavefront.distance_km + array.geometry.aperture_km
            train_end = self._train_end(seed, span_km, array.geometry)
            return [self._keep(_Train(seed, train_end, None, solution))]
        kin = [train for train in self._trains if same_side(train.first, seed)]
        # Over a source within the array, later waves cross the centre from any side.
        kin += [train for train in inside if train.first.wavefront and train not in kin]
        is_wave = array.geometry.kind == "seismic" and onset_odds > ASSOCIATION.min_seed_odds
        is_placed = any(t.range for t in coda_of) or any(t.first.wavefront for t in inside)
        found = (
            self._from_train(array, seed, kin, reach_km, end) if is_wave and not is_placed else []
        )
        return self._left_over(array, seed, kin, reach_km) if found == [] else found

    def _from_train(
        self, array: ArrayData, seed: Detection, kin: Sequence[_Train], reach_km: float, end: Time
    ) -> list[Solution] | None:
        """The event that the waveforms round it show, if any. None if that takes a longer wait."""
        reader, earlier = self._reader(array, seed, reach_km, end)
        reading, odds = self._read(reader, earlier, seed, kin, end, array.recipe.bands[0].window_s)
        naming = reading.namings[0] if reading.namings else None
        s_odds = reading.s_odds - ASSOCIATION.steep_odds * is_steep(seed)
        lag_s = self._lag_s(naming.distance_km) if naming else math.inf
        has_passed = lag_s + _margin_s(reach_km) <= (end - reading.p_wave.time) / NS
        is_sure = has_passed and min(s_odds, s_odds + odds) >= ASSOCIATION.sure_odds
        if not (is_sure or self._long_wait or odds == -math.inf):
            return None
        if naming and _is_event(odds, s_odds):
            has_enough = len(naming.later) + 1 >= self._settings.min_phases
            return [self._open(reading, odds + s_odds, array, end)] if has_enough else []
        if self._is_clear_p(seed, reading, odds):
            return [self._open(replace(reading, namings=()), odds, array, end)]
        return [repeat] if (repeat := self._repeat(seed, kin, reader)) else []

    def _left_over(
        self, array: ArrayData, seed: Detection, kin: Sequence[_Train], reach_km: float
    ) -> list[Solution]:
        """One that begins no train is coda, a site's weak S, or a fragment for other arrays."""
        steep, is_sure = is_steep(seed), _onset_odds(seed) == 0
        codas = [train.coda for train in kin if train.coda is not None]
        if codas and not (steep and is_sure):
            codas[-1].append(seed)
            return []
        if weak := self._sites.weak_repeat(seed):
            train_end = self._train_end(seed, None, array.geometry)
            return [self._keep(_Train(seed, train_end, None, weak))]
        if self._is_alone or steep or not is_sure:
            return []
        return [fragment(seed, self._settings.air_distance_km if seed.phase == "I" else reach_km)]

    def _read(
        self,
        reader: TrainReader,
        earlier: Sequence[Onset],
        seed: Detection,
        kin: Sequence[_Train],
        end: Time,
        window_s: float,
    ) -> tuple[TrainReading, float]:
        """The best reading, from the detection itself or from a P before it, and that P's odds."""
        located = [(train.first, train.naming) for train in kin if train.naming]
        nearby_km = [naming.distance_km for _, naming in located]
        family_odds = reader.namer.family_odds(seed)
        # An S so far above the noise would have had a P to see, and coda has no such rises.
        order_odds = min(max(math.log(seed.snr / ASSOCIATION.sure_snr), 0.0), ASSOCIATION.sure_odds)
        own_odds = min(family_odds, 1.0) + order_odds + _onset_odds(seed)
        firsts = [(seed, own_odds)]
        firsts += [(o.arrival, o.p_odds - ASSOCIATION.earlier_odds) for o in earlier]
        if family_odds < 0:  # it may be the S of a repeat, whose P is then due at a known time
            for first, naming in located[-2:]:
                due = seed.time - (naming.s_wave.arrival.time - first.time)
                firsts += [(found, 1.0)] if (found := reader.repeat_at(due, first)) else []
        readings = []
        for first, odds in firsts:
            odds -= ASSOCIATION.coda_odds * self._in_coda(first, window_s)
            if odds > ASSOCIATION.min_p_odds:
                reading = reader.read(first, end, nearby_km)
                total = odds + log_sum([0.0, reading.s_odds])
                if first is seed:
                    readings.append((total, reading, odds))
                elif _is_event(odds, reading.s_odds) and self._holds(reading, seed):
                    readings.append((total + ASSOCIATION.explained_odds, reading, odds))
        return (
            max(readings, key=lambda each: each[0])[1:]
            if readings
            else (TrainReading(seed, ()), -math.inf)
        )

    def _reader(
        self, array: ArrayData, seed: Detection, reach_km: float, end: Time
    ) -> tuple[TrainReader, list[Onset]]:
        """Of the data round a detection, with the rises before it that could be its P.

        What the first look has filtered and found is kept for the second.
        """
        known = [each for each in (*self._recent, *self._queue) if each.time <= end]
        seconds = self._known.second_p(seed, self._free(end)) if self._known else ()
        taken = [*self._taken, *(each.time for each in seconds)]
        is_p = seed.phase.startswith("P") and seed.sensors > 1
        longest, margin = ns(self._lag_s(reach_km)), ns(_margin_s(reach_km))
        start, stop = (
            seed.time - round(longest * (ASSOCIATION.pg_look if is_p else 1)),
            seed.time + longest + margin,
        )
        if margin < ns(3 * array.recipe.bands[0].window_s):
            stop = end + margin  # or a measurement could read data that need not have come yet
        reader, earlier = self._first_look
        if reader is None:
            settle = ns(lead_s(array.recipe.bands[0].band_hz, array.rate_hz))
            window = array.window(start - settle - margin, stop)
            reader = TrainReader(window, array.recipe, self._times, reach_km)
        reader.update(known, taken)
        if earlier is None:
            earlier = reader.earlier_p(seed, start)
        self._first_look = reader if (array.reached or 0) >= stop > end + margin else None, earlier
        return reader, earlier

    def _in_coda(self, first: Detection, window_s: float) -> bool:
        """Whether an arrival lies in another event's train, and does not stand out of it."""
        return not all(is_second_p(t.first, first, window_s) for t in self._trains_at(first.time))

    def _repeat(
        self, seed: Detection, kin: Sequence[_Train], reader: TrainReader
    ) -> Solution | None:
        """An event with no train to read, two of whose phases repeat a recent event's."""
        for train in reversed(kin if self._settings.min_phases == 2 else ()):
            if (naming := train.naming) is None:
                continue
            later = {phase: onset.arrival for phase, onset in naming.later.items()}
            known = {naming.first: train.first} | later
            for one, other in (naming.first, naming.phase), ("Sn", "Lg"):
                if one in known and other in known:
                    delay = seed.time - known[one].time
                    if _repeats(seed, known[one], delay) and (
                        second := self._again(known[other], delay, reader)
                    ):
                        self._taken += [seed.time, second.time]
                        return repeat_of(train.solution, delay, {one: seed, other: second})
        return None

    def _again(self, arrival: Detection, delay: int, reader: TrainReader) -> Detection | None:
        """The arrival's repeat so much later, detected or not."""
        free = (d for d in self._queue if d.time not in self._taken)
        found = next((each for each in free if _repeats(each, arrival, delay)), None)
        found = found or reader.repeat_at(arrival.time + delay, arrival)
        return found if found and _repeats(found, arrival, delay) else None

    def _holds(self, reading: TrainReading, seed: Detection) -> bool:
        """Whether a detection is a phase of the train, or comes in the heart of it."""
        naming = reading.namings[0]
        if any(onset.arrival is seed for onset in naming.later.values()):
            return True
        lag_s = (seed.time - reading.p_wave.time) / NS
        s_lag_s = (naming.s_wave.arrival.time - reading.p_wave.time) / NS
        return 0.9 * s_lag_s < lag_s < self._lag_s(naming.distance_km) + _margin_s(
            naming.distance_km
        ) and not _is_p(seed)

    def _is_clear_p(self, seed: Detection, reading: TrainReading, odds: float) -> bool:
        """Whether it is an event with no S. A teleseism's later phases are not."""
        in_train = bool(self._trains_at(seed.time))
        clear = (
            seed.snr >= ASSOCIATION.clear_snr * (1 + in_train) and odds >= ASSOCIATION.clear_odds
        )
        steep = (
            each
            for each in (*self._recent, seed)
            if is_steep(each) and each.time not in self._taken
        )
        if not clear or any(same_side(each, seed) for each in steep):
            return False
        return reading.p_wave is seed and self._settings.min_phases == 2 and is_aimed(seed)

    def _open(self, reading: TrainReading, odds: float, array: ArrayData, end: Time) -> Solution:
        first, naming = reading.p_wave, reading.namings[0] if reading.namings else None
        solution = regional(reading, odds, array.geometry.reference, self._times)
        distance_km = naming.distance_km if naming else None
        if self._known and self._known.is_familiar(first) and not is_steep(first):
            return self._keep(self._recognise(self._known, array, first, end)[0])
        if self._known:
            solution = self._known.corrected(solution, first, distance_km, end)
        train_end = self._train_end(first, distance_km, array.geometry)
        return self._keep(_Train(first, train_end, naming, solution))

    def _keep(self, train: _Train) -> Solution:
        self._taken += [phase.time for phase in train.solution.phases if phase.time]
        self._taken += [
            d.time
            for d in self._queue
            if any(p.detection_id == d.id for p in train.solution.phases)
        ]
        self._trains.append(train)
        return train.solution

    def _train_end(
        self, first: Detection, distance_km: float | None, geometry: ArrayGeometry
    ) -> Time:
        reach_km = self._reach_km(first, geometry)
        lag_s = self._lag_s(distance_km or ASSOCIATION.first_look * reach_km)
        length_s = min(ASSOCIATION.coda_lags * lag_s, self._lag_s(self.max_km))
        return first.time + ns(length_s + _margin_s(reach_km))

    def _recognise(
        self, known: KnownTrains, array: ArrayData, first: Detection, end: Time
    ) -> tuple[_Train, bool]:
        solution, found, is_sure = known.read(first, self._free(end), end, self._sites.templates)
        train_end = self._train_end(first, found.distance_km, array.geometry)
        return _Train(first, train_end, None, solution, range=found), is_sure

    def _trains_at(self, time: Time) -> list[_Train]:
        """Those that have begun by then, and have not ended."""
        return [train for train in self._trains if train.first.time < time < train.end]

    def _free(self, end: Time) -> list[Detection]:
        """The waiting detections that no event has."""
        return [d for d in self._queue if d.time <= end and d.time not in self._taken]

    def _close_trains(self, time: Time) -> Iterator[Solution]:
        """Those that end before a time, revised if they have gained coda."""
        for train in self._trains:
            if train.end < time and train.coda is not None:
                free = (each for each in train.coda if each.time not in self._taken)
                s_time = train.s_time
                coda = [d.as_phase("Px" if d.time < s_time or _is_p(d) else "Sx") for d in free]
                train.coda = None
                if coda:
                    phases = sorted(
                        (*train.solution.phases, *coda),
                        key=lambda p: p.time or p.expected_time or 0,
                    )
                    decided = train.end + ns(self._lag_s(self.max_km))
                    yield replace(train.solution, phases=tuple(phases), decided=decided)
        self._trains = [t for t in self._trains if t.end >= time - ns(ASSOCIATION.sequence_s)]

    def _reach_km(self, detection: Detection, geometry: ArrayGeometry) -> float:
        """High frequencies do not travel far."""
        if self._settings.max_distance_km:
            return self.max_km
        octaves = max(0, round(math.log2(detection.band_hz[0] / ASSOCIATION.full_reach_hz)))
        return self.max_km * min(reach_share(geometry), 0.25**octaves)


def _is_event(p_odds: float, s_odds: float) -> bool:
    return s_odds > ASSOCIATION.min_s_odds and p_odds + s_odds > ASSOCIATION.event_odds


def _margin_s(distance_km: float) -> float:
    """What a measurement reads beside its onset. Near sources are measured in shorter windows."""
    return min(10.0, 1.0 + distance_km / 10)


def _onset_odds(seed: Detection) -> float:
    """Against a detection that could be noise, or does not rise out of quiet. At best 0."""
    strength, snr = max(seed.f_statistic * seed.snr, 1.0), max(seed.snr, 0.5)
    weak, faint = min(strength / ASSOCIATION.sure_strength, 1), min(snr / ASSOCIATION.sure_snr, 1)
    return math.log(weak) + 3 * math.log(faint)


def _repeats(arrival: Detection, earlier: Detection, delay: int) -> bool:
    """Whether a clear arrival has another's slowness, and comes so much later."""
    error_s = math.hypot(arrival.time_error_s, earlier.time_error_s)
    in_time = abs(arrival.time - earlier.time - delay) <= ns(min(2 * error_s + 0.5, 1.5))
    alike = abs(arrival.slowness - earlier.slowness) <= 1.5 * arrival.slowness_error_s_km
    return in_time and alike and arrival.snr >= ASSOCIATION.sure_snr and arrival.sensors > 1


def _is_p(arrival: Detection) -> bool:
    return arrival.phase.startswith("P")
