"""How well an array locates before and after its calibration, in words and for the report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from arrayd.associate.recognised import filed, recognised
from arrayd.calibrate.region.fit import FOLDS, Trial
from arrayd.calibrate.region.job import RegionStudy
from arrayd.calibrate.region.known import knows
from arrayd.calibrate.truth import ArrayModel, ConfirmedEvent
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import Place
from arrayd.core.records import Detection, Event
from arrayd.core.slowness import turn_deg
from arrayd.core.time import DAY
from arrayd.events.build import located, to_event
from arrayd.events.location import EventLocator
from arrayd.region.areas import is_area
from arrayd.region.pattern import PATTERN
from arrayd.region.recogniser import RECOGNITION

if TYPE_CHECKING:
    from arrayd.plot.report import Section


@dataclass(frozen=True, slots=True)
class Tested:
    """One listed event, with what each calibration makes of it."""

    truth: ConfirmedEvent
    before: Event | None
    after: Event | None


@dataclass(frozen=True)
class BeforeAndAfter:
    study: RegionStudy
    view: ArrayModel
    sites: Sequence[SiteTemplate]
    tested: Sequence[Tested]

    @classmethod
    def of(
        cls,
        study: RegionStudy,
        view: ArrayModel,
        sites: Sequence[SiteTemplate],
        events: Sequence[ConfirmedEvent],
    ) -> "BeforeAndAfter":
        """On the events whose P was found now, less those that the former calibration knew."""
        truths, tested = {event.origin_time: event for event in events}, []
        for trial in study.trials:
            origin = int(study.calibration.origins_ns[trial.row])
            onset = study.onsets.get(origin)
            if onset and not (study.former and knows(study.former, truths[origin])):
                after = onset.before
                if trial.bearing.is_familiar:
                    after = _event(trial, onset.arrival, view, sites)
                tested.append(Tested(truths[origin], onset.before, after))
        return cls(study, view, sites, tested)

    @property
    def scheme(self) -> str:
        days = len(set((self.study.calibration.origins_ns // DAY).tolist()))
        parts = "whole days" if days >= FOLDS else f"runs of events, for want of {FOLDS} days"
        before = "the former calibration" if self.study.former else "no calibration"
        text = f"Cross-validated in {FOLDS} folds of {parts}, on {len(self.tested)} events."
        return f"{text} Before is with {before}."

    def rows(self) -> list[dict[str, Any]]:
        sides = {
            "Before": self._figures([(t.truth, t.before) for t in self.tested]),
            "After": self._figures([(t.truth, t.after) for t in self.tested]),
        }
        return [
            {"": name} | {side: figures.get(name) for side, figures in sides.items()}
            for name in sides["After"] | sides["Before"]
        ]

    def __str__(self) -> str:
        calibration = self.study.calibration
        count = len(calibration)
        lines = [f"{calibration.header.array} now knows {count} event{'s' * (count != 1)}."]
        if self.tested:
            lines += [self.scheme, f"{'':42}{'before':>8}{'after':>8}"]
            lines += [
                f"{r['']:42}{r['Before'] or '-':>8}{r['After'] or '-':>8}" for r in self.rows()
            ]
        elif not self.study.trials:
            lines.append(
                f"It corrects slownesses and times near them. To locate by their patterns it needs"
                f" the waveforms of {RECOGNITION.min_events},"
                f" on {PATTERN.min_sensors} sensors or more."
            )
        if near := sum(
            trial.recogniser.is_too_near(trial.bearing.similarities) for trial in self.study.trials
        ):
            lines.append(
                f"{near} lie too near for the S filter. Events like them are located by their"
                " onsets, with corrections that the figures leave out."
            )
        return "\n".join(lines)

    def section(self) -> "Section":
        from arrayd.plot.calibration import errors_figure
        from arrayd.plot.report import Section

        if not self.tested:
            return Section("The array", [str(self)])
        pairs = {
            "Before": [(t.truth.place, t.before.place if t.before else None) for t in self.tested],
            "After": [(t.truth.place, t.after.place if t.after else None) for t in self.tested],
        }
        text = (
            f"{self.view.array} now knows {len(self.study.calibration)} events. {self.scheme}"
            " Events whose P was not found are not counted, and are listed under Left out."
        )
        caption = "Each line leads from the catalogue's epicentre, a dot, to the array's."
        return Section(
            "The array", [text], [self.rows()], [(caption, errors_figure(self.view.place, pairs))]
        )

    def _figures(self, pairs: Sequence[tuple[ConfirmedEvent, Event | None]]) -> dict[str, str]:
        array = self.view.place
        placed = [(truth, e, e.place) for truth, e in pairs if e and e.place]
        figures = {"Located": f"{len(placed) / len(pairs):.0%}"}
        if placed:
            off_km = [place.path_to(truth.place)[0] for truth, _, place in placed]
            turns = [turn_deg(array.path_to(p)[1], array.path_to(t.place)[1]) for t, _, p in placed]
            inside = [_holds(event, truth.place) for truth, event, _ in placed]
            figures["Median error, km"] = f"{np.median(off_km):.3g}"
            figures["Error that 80% stay under, km"] = f"{np.percentile(off_km, 80):.3g}"
            figures["Median error in direction, degrees"] = f"{np.median(np.abs(turns)):.1f}"
            figures["Inside their 95% ellipse"] = f"{np.mean(inside):.0%}"
        sizes = [
            abs(e.mcat - t.magnitude)
            for t, e in pairs
            if e and e.mcat is not None and t.magnitude is not None
        ]
        if sizes:
            figures["Median error in magnitude"] = f"{np.median(sizes):.2f}"
        groups = {site.site: site.group or site.site for site in self.sites if is_area(site)}
        named = Counter(
            (e.site == t.site, groups.get(e.site) == groups[t.site])
            for t, e in pairs
            if t.site in groups and e and e.site
        )
        if named and (count := sum(truth.site in groups for truth, _ in pairs)):
            figures["Events of areas in the right area"] = f"{named[True, True] / count:.0%}"
            right = named[True, True] + named[False, True]
            figures["Events of areas in the right group"] = f"{right / count:.0%}"
        return figures


def _event(
    trial: Trial, first: Detection, view: ArrayModel, sites: Sequence[SiteTemplate]
) -> Event | None:
    reader = trial.recogniser
    solution = recognised(first, None, trial.bearing, trial.found, reader, view.times)
    solution = filed(solution, trial.bearing, trial.found, reader, sites)
    found = located(
        solution, EventLocator(view.times, None, lambda *_: None, {view.array: view.place})
    )
    return replace(to_event("", found, {}), mcat=trial.magnitude) if found else None


def _holds(event: Event, place: Place) -> bool:
    return bool(
        event.place and event.ellipse_km and event.ellipse_km.holds(*event.place.path_to(place))
    )
