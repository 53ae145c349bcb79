"""Whether one arrival begins an event, given the arrivals round it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from arrayd.associate.arrivals import Arrival
from arrayd.associate.beamforming import TrialOrigin
from arrayd.associate.parameters import ASSOCIATION
from arrayd.associate.repeats import Repeat, repeats
from arrayd.associate.selection import Selection, select
from arrayd.config.processing import AssociationSettings
from arrayd.core.phases import is_coda


@dataclass(frozen=True, slots=True)
class Association:
    """An event's arrivals and their phases. With no trial origin it is a teleseism."""

    phases: Mapping[Arrival, str]
    origin_trial: TrialOrigin | None = None
    repeat: Repeat | None = None
    repeated: Mapping[Arrival, str] = field(default_factory=dict)
    """For a repeat, the phases of the event that `origin_trial` describes."""


class AssociationWindow:
    """The arrivals of one window. Those that compete with each other are judged together."""

    def __init__(
        self,
        arrivals: Sequence[Arrival],
        options: Callable[[Arrival], list[TrialOrigin]],
        settings: AssociationSettings,
    ) -> None:
        self.arrivals, self._settings = arrivals, settings
        self._options: dict[Arrival, list[TrialOrigin]] = {}
        self._members: dict[Arrival, set[Arrival]] = {}
        explained: set[Arrival] = set()
        for arrival in arrivals:
            # An S or an air wave begins an event only if nothing before it may have.
            if (arrival not in explained or arrival.could_be("P")) and (found := options(arrival)):
                self._options[arrival] = found
                self._members[arrival] = {member for each in found for member in each.scores}
                explained |= self._members[arrival]
        self._judged: dict[tuple[Arrival, ...], dict[Arrival, Association]] = {}

    def association(self, seed: Arrival) -> Association | None:
        """The event that begins with `seed`."""
        rivals = self._rivals(seed)
        if rivals not in self._judged:
            self._judged[rivals] = self._judge(rivals)
        return self._judged[rivals].get(seed)

    def _rivals(self, seed: Arrival) -> tuple[Arrival, ...]:
        """The nearest seeds whose events compete for the same arrivals, however indirectly."""
        members, contested, rivals = self._members, {seed}, set[Arrival]()
        while joining := [a for a in members if a not in rivals and members[a] & contested]:
            rivals.update(joining)
            contested.update(*(members[arrival] for arrival in joining))
        before = [a for a in members if a in rivals and a.order < seed.order]
        after = [a for a in members if a in rivals and a.order >= seed.order]
        return (*before[-2 * ASSOCIATION.max_rivals :], *after[: 1 + ASSOCIATION.max_rivals])

    def _judge(self, rivals: Sequence[Arrival]) -> dict[Arrival, Association]:
        selection = select([self._options[arrival] for arrival in rivals])
        associations = {}
        for event in selection.chosen:
            phases = selection.phases_of(event)
            if self._is_sound(event, len(_named(phases)), selection, rivals):
                associations[event.seed] = Association(phases, event)
        for seed in list(associations):
            if seed in associations:
                self._add_repeats(associations, associations[seed])
        return associations

    def _add_repeats(self, associations: dict[Arrival, Association], first: Association) -> None:
        """Add the repeats in an event's coda. One replaces a later event made of its arrivals."""
        event = first.origin_trial
        if event is None or first.repeat:
            return
        named = _named(first.phases)
        spare = [a for a in self.arrivals if a in self._members[event.seed] and a not in named]
        for repeat in repeats(event, named, spare):
            others = {
                seed: _named(association.phases) for seed, association in associations.items()
            }
            hit = [seed for seed in others if not others[seed].keys().isdisjoint(repeat.phases)]
            if len(repeat.phases) < self._settings.min_phases or not all(
                seed.order > event.seed.order
                and others[seed].keys() <= repeat.phases.keys()
                and others[seed] != repeat.phases
                for seed in hit
            ):
                continue
            for seed in hit:
                del associations[seed]
            for seed, association in associations.items():
                kept = {
                    a: phase for a, phase in association.phases.items() if a not in repeat.phases
                }
                associations[seed] = replace(association, phases=kept)
            associations[next(iter(repeat.phases))] = Association(
                repeat.phases, event, repeat, named
            )

    def _is_sound(
        self, event: TrialOrigin, named: int, selection: Selection, rivals: Sequence[Arrival]
    ) -> bool:
        """Whether the unexplained arrivals nearby would seldom make such an event by chance.

        A steady source, such as a pump or a river, gives any arrival from its side a partner.
        """
        if named < self._settings.min_phases or named > 3:
            return named >= self._settings.min_phases
        others = (found[0] for seed, found in self._options.items() if seed not in rivals)
        explained = {a for each in others for a, phase in each.phases.items() if not is_coda(phase)}
        wait_s = max(event.partner.after_s(event.seed), 5.0)
        alike = sum(
            stray.array == arrival.array
            and event.phases[arrival] in stray.slowness_costs
            and stray.turn_sigmas(arrival) < 2.0
            for stray in self.arrivals
            if stray not in selection.owners and stray not in explained
            if not 0 < stray.after_s(event.seed) < 4 * wait_s  # the event's own wave train
            for arrival in (event.seed, event.partner)
        )
        span_s = max(self.arrivals[-1].after_s(self.arrivals[0]), 60.0)
        return (alike - 1) * wait_s / span_s < ASSOCIATION.max_chance


def _named(phases: Mapping[Arrival, str]) -> dict[Arrival, str]:
    return {arrival: phase for arrival, phase in phases.items() if not is_coda(phase)}
