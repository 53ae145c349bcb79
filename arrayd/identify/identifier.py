"""Detections in time order to site events, and the rest on to the associator."""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from arrayd.config.processing import IdentificationSettings
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.details import Resemblance
from arrayd.core.errors import some_of
from arrayd.core.phases import wave_of
from arrayd.core.records import Check, Detection, PhaseEvidence, Rejection, content_id
from arrayd.core.solution import LATE_S, Solution
from arrayd.core.time import Time, ns
from arrayd.detect.measure import is_aimed
from arrayd.detect.train.reader import TrainReader
from arrayd.detect.window import ArrayWindow
from arrayd.identify import repeats
from arrayd.identify.assignment import SiteAssignment, apply_waveform_match, first_p
from arrayd.identify.elsewhere import Rivals
from arrayd.identify.expected import MODEL_RANGE_KM, ExpectedPhase
from arrayd.identify.explain import explain
from arrayd.identify.hypothesis import ArrayContext, SiteHypothesis, try_phases, try_site
from arrayd.identify.match_detector import claimed_site
from arrayd.identify.onsets import Onsets
from arrayd.identify.predictions import SearchWindows
from arrayd.identify.searches import SiteSearches
from arrayd.identify.solutions import (
    LONGEST_CODA_S,
    nearest_detection,
    rank,
    to_solution,
    wave_train_of,
)
from arrayd.identify.wave_train import WaveTrain
from arrayd.locate.traveltimes import TravelTimes

_MAX_REJECTED = 100_000
_EARLIER = ns(10)
"""How long before a window a detection still counts as a rival's first P."""


@dataclass(slots=True)
class _OpenSolution:
    """An event that still waits for data: (array, whether for the air wave)."""

    id: str
    assignment: SiteAssignment
    waiting: set[tuple[str, bool]]
    tried: Sequence[SiteHypothesis]
    """Every site that was tried, since a late array may change which of them fits best."""
    decided: Time
    first_waves: dict[str, Block] = field(default_factory=dict)
    """By array, what the waveform match reads, which would be gone when a late array comes."""
    detection_ids: dict[tuple[str, Time], str] = field(default_factory=dict)
    """By array and onset."""
    resembles: dict[str, Resemblance] = field(default_factory=dict)
    """By array."""
    refuted_by: str | None = None
    solution: Solution | None = None


class Identifier:
    """Each detection is tried once, a fixed time after it, when every phase has come."""

    def __init__(
        self, settings: IdentificationSettings, times: TravelTimes, arrays: Sequence[str]
    ) -> None:
        self._settings, self._times, self._names = settings, times, tuple(arrays)
        self.searches = SiteSearches(times)
        self._queue: list[Detection] = []
        self._held: list[Detection] = []
        self._trains: dict[str, list[WaveTrain]] = defaultdict(list)
        self._explained: set[str] = set()
        """The ids of the waiting detections that are a site's picks."""
        self.rejected: list[Rejection] = []
        """Of the detections that raised a site and came to nothing. The caller empties it."""
        self._open: list[_OpenSolution] = []
        self._rejections: dict[str, tuple[Time, list[Check]]] = {}
        self.settled: dict[str, Time] = {}
        """By array, the time before which every detection is claimed or passed on."""

    @property
    def memory_s(self) -> float:
        """An event may explain arrivals of the next, which then cannot explain those of a third."""
        return 2 * (self.delay_s + LONGEST_CODA_S) + self.searches.air_s

    @property
    def delay_s(self) -> float:
        """How long after its onset it is known whether a site claims a detection."""
        return self.searches.ahead_s + self.searches.behind_s

    @property
    def templates(self) -> list[SiteTemplate]:
        return list(self.searches.sites.values())

    def add(self, detection: Detection) -> None:
        insort(self._queue, detection, key=lambda each: (each.time, each.array))

    def with_rejections(self, solution: Solution) -> Solution:
        """An event that no site claims, with the reasons of the sites that came close."""
        ids = (phase.detection_id for phase in solution.phases)
        checks = next((self._rejections[id][1] for id in ids if id in self._rejections), [])
        return replace(solution, checks=(*solution.checks, *checks))

    def forget_rejections(self, until: Time) -> None:
        """Drop those that no event at or after `until` can still ask for, however late."""
        del self.rejected[:-_MAX_REJECTED]
        while self._rejections and next(iter(self._rejections.values()))[0] < until - ns(LATE_S):
            del self._rejections[next(iter(self._rejections))]

    def advance(self, until: Time) -> tuple[list[Solution], list[Detection]]:
        """New and revised events, and the detections that no event will claim any more.

        The arrays that are on time have given every detection before `until`.
        """
        solutions = list(self._revisions(until))
        done = {
            name: min(until, recording.detected) - ns(self.searches.ahead_s)
            for name, recording in self.searches.arrays.items()
            if recording.reached is not None
        }
        due = [d for d in self._queue if d.time < done[d.array]]
        for detection in due:
            if solution := self._identify(detection):
                solutions.append(solution)
            self._queue.remove(detection)
            self._held.append(detection)
        solutions += self._revisions(until)
        self.settled = settled = {
            name: time - ns(self.searches.behind_s) for name, time in done.items()
        }
        unclaimed = [
            d
            for d in self._held
            if d.time < settled[d.array]
            and not claimed_site(d)  # too weak to locate on its own
            and d.id not in self._explained
            and not any(c.is_coda(d) for c in self._trains[d.array])
        ]
        self._held = [d for d in self._held if d.time >= settled[d.array]]
        self._explained &= {d.id for d in (*self._held, *self._queue)}
        for name, trains in self._trains.items():
            oldest = max(settled.get(name, until), until - ns(LATE_S))
            trains[:] = [train for train in trains if train.end >= oldest]
        return solutions, unclaimed

    def _identify(self, detection: Detection) -> Solution | None:
        home, time = detection.array, detection.time
        if detection.id in self._explained or any(
            t.is_phase(detection) for t in self._trains[home]
        ):
            return None
        if not (raised := self.searches.raised(detection)):
            return self._repeat(detection)
        searches = [self.searches.search(phase) for phase in raised]
        arrays = self._contexts(detection, searches)
        tried = [one for search in searches if (one := try_site(search, detection, arrays))]
        self._contest(tried, arrays[home])
        verdict = self._rank(tried)
        if verdict is None:
            if repeat := self._repeat(detection):
                return repeat
            close = [one for one in tried if one.picked or one.anchor.near_miss]
            close.sort(key=lambda one: -one.anchor.distance)  # so that a district's best stays
            near = {one.site.group or one.site.site: one for one in close}
            if near:
                self._rejections[detection.id] = (time, [one.rejection() for one in near.values()])
            reasons = [one.rejection() for one in near.values()] or [_no_onset(raised)]
            self.rejected.append(Rejection(detection.id, home, time, tuple(reasons)))
            return None
        waiting = {(name, True) for name in self._names}
        waiting |= {(name, False) for name in self._names if name not in arrays}
        solution_id, decided = content_id("event", detection.id), time + ns(self.searches.ahead_s)
        filed = _OpenSolution(solution_id, SiteAssignment(*verdict), waiting, tried, decided)
        self._match_waveforms(filed, arrays)
        for name, context in arrays.items():
            self._recognise(filed, name, context.onsets.window)
        for name in self.searches.arrays:
            self._add_trains(filed.assignment.hypothesis, name)
        self._open.append(filed)
        filed.solution = self._solution(filed)
        return filed.solution

    def _repeat(self, detection: Detection) -> Solution | None:
        """The event of a detection that no site's phases fit, if it matches a master."""
        found = repeats.of_master(detection, self.searches, self._trains[detection.array])
        if found is None:
            return None
        solution, hypothesis = found
        self._explained.add(detection.id)
        self._add_trains(hypothesis, detection.array)
        return replace(solution, decided=detection.time + ns(self.searches.ahead_s))

    def weak_repeat(self, detection: Detection) -> Solution | None:
        """The event of a detection that nothing else explains, if it is a site's weak S."""
        home = detection.array
        raised = (p for p in self.searches.raised(detection) if wave_of(p.phase) == "S")
        searches = [self.searches.search(phase) for phase in raised]
        context = self._contexts(detection, searches).get(home) if searches else None
        if context is None:
            return None
        # The trains are those of a later time by now, and the associator has heeded them.
        context = replace(context, trains=())
        return repeats.weak_s(detection, searches, context, self._settings.schedule)

    def _contest(self, tried: Sequence[SiteHypothesis], context: ArrayContext) -> None:
        """Hold each site whose phases fit against all that is no site."""
        if not (fitting := [one for one in tried if one.status]):
            return
        window, trains = context.onsets.window, context.trains
        home, start, end = window.geometry.name, window.block.start, window.block.end
        nearby = (d for d in (*self._held, *self._queue) if d.array == home)
        free = [
            d for d in nearby if start <= d.time < end and not any(t.is_phase(d) for t in trains)
        ]
        taken = [time for train in trains for time in train.onsets]
        reader = TrainReader(
            window, self.searches.arrays[home].recipe, self._times, 2 * MODEL_RANGE_KM, free, taken
        )
        earlier = [d for d in context.earlier if not any(t.contains(d) for t in trains)]
        rivals = Rivals(reader, end, earlier)
        known = (one.anchor for one in tried if one.picked and one.anchor.expected.calibrated)
        neighbour = min(known, key=lambda anchor: anchor.distance, default=None)
        for one in fitting:
            one.elsewhere = rivals.check(one, neighbour)

    def explain(self, site: str, origin: Time, within_s: float) -> Solution | None:
        return explain(self.searches, self._contest, site, origin, within_s)

    def _rank(
        self, tried: Sequence[SiteHypothesis]
    ) -> tuple[SiteHypothesis, dict[str, float]] | None:
        return rank(
            tried, self._settings.schedule, self.searches.sites.values(), self.searches.expected
        )

    def _match_waveforms(self, filed: _OpenSolution, new_arrays: Iterable[str]) -> None:
        for name in new_arrays:
            matchers, onset = (
                self.searches.arrays[name].matchers,
                first_p(filed.assignment.hypothesis, name),
            )
            if matchers and onset is not None:
                start, end = onset - ns(2 * matchers.before_s), onset + ns(2 * matchers.after_s)
                block = self.searches.arrays[name].cut(start, end)
                filed.first_waves[name] = replace(block, data=block.data.copy())
        waves = [
            (self.searches.arrays[name].matchers, block)
            for name, block in filed.first_waves.items()
        ]
        current = [
            (m, b.cut) for m, b in waves if m and (m.geometry, m.rate_hz) == (b.geometry, b.rate_hz)
        ]
        filed.assignment = apply_waveform_match(filed.assignment, filed.tried, current)

    def _recognise(self, filed: _OpenSolution, name: str, window: ArrayWindow) -> None:
        """Add the known events that it resembles, at an array with its own calibration."""
        recogniser, hypothesis = self.searches.arrays[name].recogniser, filed.assignment.hypothesis
        if recogniser and (like := repeats.resemblance(hypothesis, recogniser, window)):
            filed.resembles[name] = like

    def _revisions(self, until: Time) -> Iterator[Solution]:
        """Measure air waves, and the phases at arrays whose data came late."""
        for filed in self._open:
            measured = [self._measure_late(filed, *key) for key in sorted(filed.waiting)]
            if any(measured) and (solution := self._solution(filed)) != filed.solution:
                filed.solution = solution
                yield solution
        oldest = until - ns(LATE_S)
        self._open = [
            f for f in self._open if f.waiting and f.assignment.hypothesis.origin >= oldest
        ]

    def _measure_late(self, filed: _OpenSolution, name: str, in_air: bool) -> bool:
        """Test the phases at one array if its data have come, and rank the sites again.

        The contest with other sources rests on the first array, and stands.
        """
        if (recording := self.searches.arrays.get(name)) is None:
            return False
        rivals = [filed.assignment.hypothesis] if in_air else [h for h in filed.tried if h.status]
        due = [(h, p) for h in rivals if (p := self.searches.phases(h.site.site, in_air).get(name))]
        if due:
            spans = [
                [one.origin + ns(s) for s in self.searches.span_s(phases)] for one, phases in due
            ]
            start, end = min(span[0] for span in spans), max(span[1] for span in spans)
            if recording.reached is None or recording.reached < end:
                return False
            context = ArrayContext(Onsets(recording.window(start, end)), ())
            for hypothesis, phases in due:
                try_phases(hypothesis, phases, context)
            if not in_air and (verdict := self._rank(filed.tried)):
                filed.assignment = SiteAssignment(*verdict)
                self._match_waveforms(filed, [name])
                self._recognise(filed, name, context.onsets.window)
            elif not in_air:
                filed.refuted_by = name
            self._add_trains(filed.assignment.hypothesis, name)
        filed.waiting.remove((name, in_air))
        return bool(due)

    def _contexts(
        self, raiser: Detection, searches: Sequence[SearchWindows]
    ) -> dict[str, ArrayContext]:
        """The arrays that have all the data which these leads need."""
        arrays, time = {}, raiser.time
        firsts_end = time + max(search.first_at + ns(search.tolerance_s) for search in searches)
        for name, recording in self.searches.arrays.items():
            reaches = [search.reach_s[name] for search in searches if name in search.reach_s]
            if not reaches:
                continue
            before_s, after_s = map(max, zip(*reaches, strict=True))
            start, end = time - ns(before_s), time + ns(after_s)
            if recording.reached is None or recording.reached < end:
                continue
            home = name == raiser.array
            aim = raiser.backazimuth_deg if home and is_aimed(raiser) else None
            onsets = Onsets(recording.window(start, end), aim, firsts_end if home else None)
            earlier = [d for d in self._held if d.array == name and d.time >= start - _EARLIER]
            trains = [train for train in self._trains[name] if train.end >= start - _EARLIER]
            arrays[name] = ArrayContext(onsets, trains, earlier)
        return arrays

    def _add_trains(self, hypothesis: SiteHypothesis, name: str) -> None:
        place = self.searches.arrays[name].geometry.reference
        for in_air in (False, True):
            if phases := self.searches.phases(hypothesis.site.site, in_air).get(name):
                train = wave_train_of(hypothesis, phases, place, self._times)
                if train not in self._trains[name]:
                    self._trains[name].append(train)

    def _solution(self, filed: _OpenSolution) -> Solution:
        hypothesis = filed.assignment.hypothesis
        site = hypothesis.site
        tried = {
            (trial.expected.array, trial.expected.phase)
            for trial in hypothesis.trials
            if trial.found
        }
        unheard = [
            PhaseEvidence(array=name, phase=phase, outcome="no_data")
            for name, array in site.arrays.items()
            for phase in array.phases
            if name in self._names and (name, phase) not in tried
        ]
        solution = to_solution(filed.id, hypothesis, filed.assignment.probabilities, unheard)
        phases = tuple(self._with_detection(filed, phase) for phase in solution.phases)
        solution = filed.assignment.applied_to(
            replace(solution, phases=phases, decided=filed.decided)
        )
        details = replace(solution.details, resembles=dict(filed.resembles) or None)
        solution = replace(solution, details=details)
        if filed.refuted_by and solution.site:
            reason = f"its phases fit {site.site} until the data of {filed.refuted_by} came"
            return replace(solution.without_site(reason), candidates={})
        return solution

    def _with_detection(self, filed: _OpenSolution, phase: PhaseEvidence) -> PhaseEvidence:
        """The pick with the id of the detection that it explains, which no other pick then gets."""
        if phase.time is None:
            return phase
        key = (phase.array, phase.time)
        if key not in filed.detection_ids:
            free = (d for d in (*self._held, *self._queue) if d.id not in self._explained)
            if found := nearest_detection(phase, free):
                filed.detection_ids[key] = found.id
                self._explained.add(found.id)
        return replace(phase, detection_id=filed.detection_ids.get(key))


def _no_onset(raised: Sequence[ExpectedPhase]) -> Check:
    sites = some_of(sorted({phase.site for phase in raised}))
    return Check("onset", False, None, None, f"not {sites}: no first P was found when it was due")
