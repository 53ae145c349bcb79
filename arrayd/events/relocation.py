"""A table's arrivals as the engine would locate them, with the corrections of their site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from arrayd.config.array_calibration import ArrayCalibration
from arrayd.config.templates import SiteTemplate
from arrayd.core.geometry import Place
from arrayd.core.phases import PHASES, family_of, is_coda
from arrayd.core.records import PhaseEvidence
from arrayd.events.location import EventLocator
from arrayd.events.sites import ArrayOutline, Sites, band_of
from arrayd.formats.bulletins import ListedArrival
from arrayd.identify.expected import SAME_ARRAY_KM, ExpectedPhase
from arrayd.locate.locator import locate
from arrayd.locate.observations import Corrections, Location, Observation
from arrayd.locate.traveltimes import TravelTimes
from arrayd.region.areas import is_area
from arrayd.region.corrections import PathCorrections


@dataclass(frozen=True, slots=True)
class Relocation:
    found: Location | None
    """None also for another agency's arrivals that fit no site, which no template can better."""
    observations: list[Observation]
    """Those that were used, in the order of the residuals."""
    site: str | None


def relocate(
    arrivals: Sequence[tuple[ListedArrival, Observation]],
    site: str | None,
    templates: Sequence[SiteTemplate],
    times: TravelTimes,
    corrections: Corrections | None,
    calibrations: Sequence[ArrayCalibration] = (),
) -> Relocation:
    """Without a `site`, the likeliest one whose template the arrivals fit is taken.

    Arrivals that name their band are arrayd's own, whose event is at no site for a reason.
    """
    arrivals = [pair for pair in arrivals if not is_coda(pair[0].phase or "")] or arrivals
    arrivals = sorted(arrivals, key=lambda pair: (pair[1].time is None, pair[1].time))
    places: dict[str, Place] = {seen.array: seen.place for _, seen in arrivals}
    receivers = {name: ArrayOutline(place) for name, place in places.items()}
    sites = Sites({each.site: each for each in templates}, receivers, times)
    picks = [_pick(*pair) for pair in arrivals if pair[1].time is not None]
    locator = EventLocator(times, corrections, sites.expected, places)
    if any(pick.correction for pick in picks):
        used = locator.observations(picks)
        return Relocation(locate(used, times, corrections=corrections, relabel=False), used, site)
    fits = sites.fits(picks, _in_nearest_band)
    if site is None and not any(listed.band_hz for listed, _ in arrivals):
        site = next(iter(sites.probabilities(fits)), None)
    site = site if site in fits else None
    by_place = site is None or is_area(sites.templates[site])
    if by_place and (learnt := _by_calibrations(picks, locator, calibrations)):
        return replace(learnt, site=site)
    if site is None and not any(listed.band_hz for listed, _ in arrivals):
        return Relocation(None, [], None)
    start = sites.templates[site].place if site else None
    used = [seen for _, seen in arrivals]
    held = fits[site].picks if site else picks
    for index, seen in enumerate(locator.observations(held, site, start)):
        pick = held[index]
        if pick.phase in PHASES and (pick.slowness or not site):
            used[index] = seen
        elif site and start and (expected := sites.expected(site, pick.array, pick.phase)):
            late_s = locator.delay_s(expected, start)
            used[index] = replace(used[index], phase=expected.phase, time_correction_s=late_s)
    if site:  # its air wave came at the template's time, and says little of the place
        used = [seen for seen in used if seen.phase != "I"]
    named = all(seen.phase in PHASES for seen in used)
    found = locate(used, times, start, corrections=None if site else corrections, relabel=not named)
    return Relocation(found, used, site)


def _by_calibrations(
    picks: Sequence[PhaseEvidence], locator: EventLocator, calibrations: Sequence[ArrayCalibration]
) -> Relocation | None:
    """With the corrections of the arrays that know events from there. None if none does."""
    times, named = locator.times, all(pick.phase in PHASES for pick in picks)
    rough = locate(locator.observations(picks), times, relabel=not named)
    learnt = list(picks)
    for calibration in calibrations if rough else ():
        assert rough
        here = [
            n
            for n, place in locator.arrays.items()
            if place.path_to(calibration.place)[0] <= SAME_ARRAY_KM
        ]
        rows = [row for row, pick in enumerate(picks) if pick.array in here]
        if rows and family_of(picks[rows[0]].phase) == "P":
            found = PathCorrections(calibration, times).applied(
                [picks[row] for row in rows], rough.place
            )
            for row, pick in zip(rows, found or (), strict=False):
                learnt[row] = pick
    if rough is None or learnt == list(picks):
        return None
    used = locator.observations(learnt)
    return Relocation(locate(used, times, rough.place, relabel=not named), used, None)


def _pick(listed: ListedArrival, seen: Observation) -> PhaseEvidence:
    return PhaseEvidence(
        array=seen.array,
        phase=seen.phase,
        outcome="picked",
        time=seen.time,
        time_error_s=seen.time_error_s,
        ambiguity_s=listed.ambiguity_s,
        correction=listed.correction,
        band_hz=listed.band_hz,
        backazimuth_deg=seen.backazimuth_deg,
        velocity_km_s=1 / seen.slowness_s_km if seen.slowness_s_km else None,
        slowness_error_s_km=seen.slowness_error_s_km,
    )


def _in_nearest_band(pick: PhaseEvidence, expected: ExpectedPhase) -> PhaseEvidence:
    band = band_of(pick, expected)
    return replace(pick, band_hz=band.band_hz, sensors=band.sensors)
