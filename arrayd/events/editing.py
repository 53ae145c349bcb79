"""An analyst's picks as a solution, which is then located and sized like any other.

A site accepts the picks if the first lies within its slowness bounds and a later one keeps its
time. At no site, an S that no beam detected gives only its time if its f-k peak strays from the
P's, since that peak is then the coda's or the noise's. The probabilities of waveform matches stay
while the first P does.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from arrayd.config.templates import site_at
from arrayd.core.details import Details
from arrayd.core.errors import InputError, Problem
from arrayd.core.phases import FAMILIES, PHASES, WAVES, family_of, is_coda, is_teleseismic
from arrayd.core.records import Event, PhaseEvidence, content_id
from arrayd.core.solution import Solution
from arrayd.core.time import Time, iso, ns
from arrayd.events.blasts import with_yield
from arrayd.events.build import located, to_event
from arrayd.events.drafts import Draft, DraftPick
from arrayd.events.location import EventLocator
from arrayd.events.merge import same_arrival
from arrayd.events.picking import PICKING, Picker
from arrayd.events.review import for_review
from arrayd.events.sites import Sites, bare
from arrayd.locate.locator import locate

_UNLOCATED = "not located: the picks fix no epicentre, and origin_time is the first onset"
_TELESEISM = "origin_time is the first onset of a teleseism; see distant_source"


@dataclass(frozen=True, slots=True)
class Edit:
    """What a draft would store."""

    event: Event
    split: Event | None
    picks: tuple[PhaseEvidence, ...]
    """In the draft's order."""


@dataclass(frozen=True, slots=True)
class Editor:
    """Makes events of drafts. It stores nothing."""

    sites: Sites
    locator: EventLocator
    picker: Picker
    sized: Callable[[Event, Event | None], Event]

    def edit(
        self,
        draft: Draft,
        before: Event | None,
        merged: Sequence[Event] = (),
        detected: Sequence[PhaseEvidence] = (),
    ) -> Edit:
        """`before`, `merged` and `detected` are what the draft names by id."""
        self._vet(draft, [*filter(None, [before]), *merged])
        known = onsets_of(before) if before else []
        for other in merged:
            known = _joined(known, onsets_of(other))
        known = _joined(known, detected)
        picks, leaving = known, set()
        if draft.picks is not None:
            picks = [self._pick(wanted, known) for wanted in draft.picks]
            leaving = {p for p, wanted in zip(picks, draft.picks, strict=True) if wanted.split}
        event = self._event([pick for pick in picks if pick not in leaving], before, draft)
        split = self._event(list(leaving), None, Draft()) if leaving else None
        return Edit(event, split, tuple(picks))

    def predicted(self, event: Event) -> list[dict[str, object]]:
        """When each phase should reach each array, from the epicentre or else the site."""
        site = self.sites.templates.get(event.site or "")
        source = event.place or (site.place if site else None)
        found: list[dict[str, object]] = []
        for name, array in self.sites.arrays.items() if source and not event.teleseism else ():
            assert source
            in_air = array.geometry is not None and array.geometry.kind == "infrasound"
            for phase in ("I",) if in_air else ("Pn", "Pg", "Sn", "Lg"):
                travel_s = self.sites.times.time_s(phase, array.place.path_to(source)[0])
                if travel_s is not None:
                    time = event.origin_time + ns(travel_s + self._delay_s(event, name, phase))
                    found.append({"array": name, "phase": phase, "time": time})
        return found

    def _delay_s(self, event: Event, array: str, phase: str) -> float:
        """How much later than the model the calibration, or else the site, has the phase."""
        for pick in event.phases:
            if pick.correction and (pick.array, family_of(pick.phase)) == (array, family_of(phase)):
                return pick.correction.delay_s
        expected = self.sites.expected(event.site or "", array, phase)
        if expected is None:
            return 0.0
        return self.locator.delay_s(expected, self.sites.templates[expected.site].place)

    def _vet(self, draft: Draft, events: Sequence[Event]) -> None:
        if any(event.details.hypocentre for event in events):
            cause = "the picks of a mine's own network cannot be edited here"
            raise InputError(Problem(cause, "export them, and use `arrayd model locate`"))
        if draft.site is not None and draft.site not in self.sites.templates:
            known = ", ".join(self.sites.templates) or "null"
            cause = f"no site is {draft.site!r}"
            raise InputError(Problem(cause, f"choose from {known}", field="site"))
        for wanted in draft.picks or ():
            if wanted.array not in self.picker.recipes:
                remedy = f"choose from {', '.join(self.picker.recipes)}"
                raise InputError(Problem(f"no array is {wanted.array!r}", remedy, field="picks"))

    def _pick(self, wanted: DraftPick, known: Sequence[PhaseEvidence]) -> PhaseEvidence:
        here = [pick for pick in known if pick.array == wanted.array]
        here.sort(key=lambda pick: abs((pick.time or 0) - wanted.time))
        same = next((p for p in here[:1] if iso(p.time or 0) == iso(wanted.time)), None)
        if same and not wanted.snap and wanted.band_hz in (None, same.band_hz):
            renamed = replace(bare(same), phase=wanted.phase, manual=True)
            return same if same.phase == wanted.phase else renamed
        near = (p for p in here if abs((p.time or 0) - wanted.time) <= ns(PICKING.moved_s))
        like = same or next((p for p in near if p.phase == wanted.phase), None)
        like = like or PhaseEvidence(array=wanted.array, phase=wanted.phase, outcome="picked")
        like = replace(like, phase=wanted.phase, band_hz=wanted.band_hz or like.band_hz)
        like = replace(like, time_error_s=wanted.time_error_s or like.time_error_s)
        return self.picker.placed(like, wanted.time, wanted.snap)

    def _event(self, picks: list[PhaseEvidence], before: Event | None, draft: Draft) -> Event:
        picks = sorted(picks, key=lambda pick: pick.time or 0)
        _vet_picks(picks)
        unchanged = before is not None and set(picks) == set(onsets_of(before))
        if before and unchanged and (not draft.names_site or draft.site == before.site):
            return replace(before, event_type=draft.event_type or before.event_type)
        solution = self._located(self._solution(picks, before, draft), before)
        event = self.sized(to_event(solution.id, solution, self.sites.templates), before)
        site = self.sites.templates.get(event.site or "")
        if before and before.site == event.site:
            event = replace(event, event_type=before.event_type, triggered_by=before.triggered_by)
        event = replace(event, event_type=draft.event_type or event.event_type)
        if site and site.yield_fits and event.event_type == site.event_type:
            event = with_yield(event, site.yield_fits)
        return for_review(event, self.sites.templates)

    def _solution(self, picks: list[PhaseEvidence], before: Event | None, draft: Draft) -> Solution:
        first = next(pick for pick in picks if not is_coda(pick.phase))
        fits = self.sites.fits(picks, cache(self.picker.in_band_of))
        shares: Mapping[str, float] = self.sites.probabilities(fits)
        details = Details()
        if before and _keeps_signature(before, first, shares):
            shares, details = before.candidates, before.details
            details = Details(matched_field=details.matched_field, correlation=details.correlation)
        if before and before.details.resembles and _same_first(before, first):
            details = replace(details, resembles=before.details.resembles)
        site = next(iter(shares), None)
        if draft.names_site:
            site = draft.site
        elif before and _site_is_settled(before):
            site = before.site
        elif first.correction:
            return self._by_place(picks, before, details)
        solution = Solution(
            id=before.id if before else content_id("analyst", first.array, first.time),
            time=first.time or 0,
            phases=tuple(map(bare, picks)),
            candidates=shares,
            details=details,
        )
        if site not in self.sites.templates:
            phases = tuple(self.picker.at_no_site(picks, onsets_of(before) if before else ()))
            return replace(solution, phases=phases, teleseism=_is_teleseism(picks, first))
        assert site
        template, fit = self.sites.templates[site], fits.get(site)
        if not self.sites.is_regional(site, first.array):
            filed = replace(solution, status="identified", site=site, teleseism=True)
            return replace(filed, event_type=template.event_type)
        expected = self.sites.expected(site, first.array, first.phase)
        return replace(
            solution,
            time=fit.origin_time if fit else self._origin_at(site, first),
            phases=fit.picks if fit else solution.phases,
            start=template.place,
            status="identified",
            site=site,
            calibrated=bool(expected and expected.calibrated),
            event_type=template.event_type,
            doubts=() if fit and fit.accepted else (f"the picks do not fit {site}",),
        )

    def _by_place(
        self, picks: list[PhaseEvidence], before: Event | None, details: Details
    ) -> Solution:
        """An event that an array's own calibration placed is at the site that its picks lead to."""
        unseen = (p for p in (before.phases if before else ()) if p.correction and not p.time)
        solution = Solution(
            id=before.id if before else content_id("analyst", picks[0].array, picks[0].time),
            time=picks[0].time or 0,
            phases=(*map(bare, picks), *(unseen if len(picks) == 1 else ())),
            calibrated=True,
            details=details,
        )
        found = self._located(solution, before).epicentre
        site = site_at(found.place, self.sites.templates.values()) if found else None
        if site is None:
            return solution
        shares = before.candidates if before and before.site == site.site else {site.site: 1.0}
        return replace(
            solution,
            start=site.place,
            status="identified",
            site=site.site,
            candidates=shares,
            event_type=site.event_type,
        )

    def _origin_at(self, site: str, first: PhaseEvidence) -> Time:
        _, travel_s = self.sites.first_arrival(site, first) or ("", 0.0)
        return (first.time or 0) - ns(travel_s)

    def _located(self, solution: Solution, before: Event | None) -> Solution:
        if solution.teleseism:
            return replace(solution, notes=(_TELESEISM,))
        found = located(solution, self.locator) if solution.site else None
        if not solution.site and before and before.place and not before.teleseism:
            found = located(replace(solution, start=before.place), self.locator)
        if found is None:
            usable = filter(self.locator.can_use, solution.phases)
            seen = [self.locator.observation(pick) for pick in usable]
            if len(seen) > 1 and (rough := locate(seen, self.locator.times, relabel=False)):
                found = located(replace(solution, start=rough.place), self.locator)
        return self._named(found) if found else replace(solution, notes=(_UNLOCATED,))

    def _named(self, solution: Solution) -> Solution:
        """A bare P or S becomes the phase of its kind that comes nearest to its time."""
        if (found := solution.epicentre) is None:
            return solution
        phases = list(solution.phases)
        for index, pick in enumerate(phases):
            if pick.phase in WAVES and pick.array in self.locator.arrays:
                distance_km = self.locator.arrays[pick.array].path_to(found.place)[0]
                taken = {other.phase for other in phases if other.array == pick.array}
                misses = {
                    name: abs((pick.time or 0) - found.origin_time - ns(travel_s))
                    for name in FAMILIES[pick.phase]
                    if name not in taken
                    and (travel_s := self.locator.times.time_s(name, distance_km)) is not None
                }
                name = min(misses, key=misses.__getitem__, default=pick.phase)
                phases[index] = replace(pick, phase=name)
        return replace(solution, phases=tuple(phases))


def onsets_of(event: Event) -> list[PhaseEvidence]:
    return [phase for phase in event.phases if phase.outcome == "picked" and phase.time]


def _joined(picks: Sequence[PhaseEvidence], more: Sequence[PhaseEvidence]) -> list[PhaseEvidence]:
    """With each arrival once. A further pick of a phase that the array has already is coda."""
    picks = list(picks)
    for pick in sorted(more, key=lambda pick: pick.time or 0):
        if not any(same_arrival(pick, other) for other in picks):
            taken = any((p.array, p.phase) == (pick.array, pick.phase) for p in picks)
            coda = f"{family_of(pick.phase) or 'P'}x"
            picks.append(replace(bare(pick), phase=coda) if taken else pick)
    return picks


def _vet_picks(picks: Sequence[PhaseEvidence]) -> None:
    """`picks` are in order of time."""
    named = [pick for pick in picks if not is_coda(pick.phase)]
    if not named:
        remedy = "add or rename one, or reject the event"
        raise InputError(Problem("an event needs a pick that is not coda", remedy, field="picks"))
    for index, pick in enumerate(named):
        earlier = [other.phase for other in named[:index] if other.array == pick.array]
        if pick.phase in earlier:
            cause, remedy = f"{pick.array} has two {pick.phase}", "rename or remove one"
            raise InputError(Problem(cause, remedy, field="picks"))
        if pick.phase in WAVES["P"] and earlier and set(map(family_of, earlier)) == {"S"}:
            cause = f"at {pick.array}, {earlier[0]} comes before the first P"
            raise InputError(Problem(cause, "move or rename one", field="picks"))


def _site_is_settled(event: Event) -> bool:
    """By a decision, or by being distant. An earlier edit that fitted no site settles nothing."""
    if event.site:
        return bool(event.decision or event.teleseism)
    return bool(event.review and event.decision and not event.review.edited)


def _is_teleseism(picks: Sequence[PhaseEvidence], first: PhaseEvidence) -> bool:
    if any(pick.phase in PHASES for pick in picks) or first.slowness is None:
        return False
    return is_teleseismic(first.slowness, 0.0)


def _same_first(before: Event, first: PhaseEvidence) -> bool:
    """Whether the event still begins with the same arrival, though its pick may have moved."""
    own = (p for p in onsets_of(before) if (p.array, p.phase) == (first.array, first.phase))
    return any(abs((p.time or 0) - (first.time or 0)) <= ns(PICKING.moved_s) for p in own)


def _keeps_signature(before: Event, first: PhaseEvidence, shares: Mapping[str, float]) -> bool:
    """Waveform matching tells neighbours apart better than slowness, and rests on the first P."""
    matched = before.details.matched_field or before.details.correlation
    return bool(matched) and first in before.phases and before.site in shares
