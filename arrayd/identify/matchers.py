"""The sites' signatures at one array, and their evidence on an event."""

import logging
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from arrayd.config.signatures import FieldCalibration, Master, rows_of
from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import load_velocity_model
from arrayd.core.blocks import Block
from arrayd.core.details import FieldFit, Match
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Check
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns
from arrayd.detect.accuracy import is_incoherent
from arrayd.identify import matched_field
from arrayd.identify.correlation import THRESHOLD, make_banks
from arrayd.identify.matched_field import NarrowBands, Steering
from arrayd.locate.traveltimes import TravelTimes

log = logging.getLogger(__name__)

CORRELATION = "correlation"
MATCHED_FIELD = "matched_field"

_ONSET_SLACK_S = 4.0
"""How far an event's P and a master's may be picked apart."""
_DISTANT_S_KM = 0.07
"""Of a P from beyond the regional model."""
_REPEAT_ODDS = 20.0
"""What a match with its master is taken to be worth to a site, against its neighbours."""


@dataclass(frozen=True, slots=True)
class MatchResult:
    """The candidates of an event, once the signatures have had their say."""

    candidates: dict[str, float]
    """Best first. Empty if the signal matches no site well."""
    checks: tuple[Check, ...]
    details: dict[str, Any]
    """By method: each site's `FieldFit`, and the best `Match`."""
    repeat_of: str | None
    """The site whose master it matches better than any signal from that direction could."""


def site_of(master: str) -> str:
    """The site of a master, by the name that `WaveformMatchers` gives it."""
    return master.partition("/")[0]


def _contents(templates: Sequence[SiteTemplate]) -> list[tuple[str, str]]:
    return [(t.site, one.digest) for t in templates for one in (*t.matched_field, *t.masters)]


class WaveformMatchers:
    """Serves one geometry at one rate. It is false, and costs nothing, if no site has any."""

    def __init__(
        self, templates: Sequence[SiteTemplate], geometry: ArrayGeometry, rate_hz: float
    ) -> None:
        self.geometry, self.rate_hz = geometry, rate_hz
        self._contents = _contents(templates)
        self.steerings = {
            site.site: steering
            for site in templates
            for calibration in site.matched_field
            if (steering := self._steering(site.site, calibration))
        }
        self.masters: dict[str, Master] = {
            f"{site.site}/{master.path.name if master.path else number}": master
            for site in templates
            for number, master in enumerate(site.masters)
            if master.header.array in (None, geometry.name)
        }
        self.slownesses = {
            name: _slowness(master, site, geometry)
            for site in templates
            for name, master in self.masters.items()
            if site_of(name) == site.site
        }
        """Of each master's first phase."""
        self.banks, unfit = make_banks(self.masters, geometry, rate_hz)
        for name, reason in unfit.items():
            if (rows_of(self.masters[name].header.sensors, geometry.channels) >= 0).any():
                log.warning("%s: the master %s is not used: %s", geometry.name, name, reason)
        self.before_s, self.after_s = self._reach_s()
        """How much data `weigh` reads before and after the onset."""

    def __bool__(self) -> bool:
        return bool(self.banks or self.steerings)

    def serves(self, templates: Sequence[SiteTemplate]) -> bool:
        """Whether these templates have the same signatures, so that a reload need not restart."""
        return _contents(templates) == self._contents

    def weigh(self, block: Block, onset: Time, candidates: Mapping[str, float]) -> MatchResult:
        """Sharpen the candidates of the event whose first P is at `onset`. It keeps no state."""
        block = block.cut(onset - ns(self.before_s), onset + ns(self.after_s))
        fits = self._fits(block, onset, candidates)
        repeat = self.repeat(block, onset, candidates)
        weights = matched_field.sharpen(candidates, fits, self.steerings)
        checks = [_field_check(fits, weights)] if fits else []
        details: dict[str, Any] = {}
        if fits:
            details[MATCHED_FIELD] = fits
        if repeat:
            details[CORRELATION] = repeat
        site = None
        if repeat and repeat.correlation >= repeat.chance:
            site = site_of(repeat.master)
            if site not in weights:  # the whole waveform outweighs its first seconds
                weights, checks = dict(candidates), []
            weights[site] *= _REPEAT_ODDS
            checks.append(repeat_check(repeat))
        total = math.fsum(weights.values()) or 1.0
        order = sorted(weights, key=lambda name: (-weights[name], name))
        return MatchResult(
            {name: weights[name] / total for name in order}, tuple(checks), details, site
        )

    def _steering(self, site: str, calibration: FieldCalibration) -> Steering | None:
        header, name = calibration.header, self.geometry.name
        if header.array not in (None, name):
            return None
        bands = NarrowBands.of(calibration).at_rate(self.rate_hz)
        steering = Steering(site, calibration, self.geometry, bands) if bands else None
        if steering is None:
            reason = f"its bands lie above what {self.rate_hz:g} Hz allows"
        elif len(header.onsets_ns) < matched_field.MIN_EVENTS:
            reason = f"it needs {matched_field.MIN_EVENTS} events, and has {len(header.onsets_ns)}"
        elif steering.vectors.any(axis=0).sum() < matched_field.MIN_SENSORS:
            reason = "too few of its sensors are in the array"
        else:
            return steering
        log.warning("%s: the matched field of %s is not used: %s", name, site, reason)
        return None

    def _reach_s(self) -> tuple[float, float]:
        reaches = [
            matched_field.reach_s(s.bands, self.geometry, self.rate_hz, s.header.theoretical_s_km)
            for s in self.steerings.values()
        ]
        reaches += [bank.reach_s for bank in self.banks]
        before_s, after_s = np.max([(0.0, 0.0), *reaches], axis=0).tolist()
        return before_s, after_s

    def _fits(self, block: Block, onset: Time, sites: Iterable[str]) -> dict[str, FieldFit]:
        """Every site is held against one cut of the data, so that their scores compare."""
        steerings = {site: self.steerings[site] for site in sites if site in self.steerings}
        if not steerings:
            return {}
        first = steerings[min(steerings)]
        alike = {site: s for site, s in steerings.items() if s.bands.adjoins(first.bands)}
        bands = min((s.bands for s in alike.values()), key=lambda bands: bands.count)
        wavefield = matched_field.observe(block, onset, bands, first.header.theoretical_s_km)
        return {site: s.fit(wavefield) for site, s in alike.items()} if wavefield else {}

    def repeat(self, block: Block, onset: Time, sites: Collection[str]) -> Match | None:
        """The best match of a candidate's master that has its P at `onset`."""
        banks = [b for b in self.banks if any(site_of(t.name) in sites for t in b.templates)]
        matches = [match for bank in banks for match in bank.around(block, onset, THRESHOLD)]
        fitting = (
            match
            for match in matches
            if match.passed
            and site_of(match.master) in sites
            and abs(match.onset_time - onset) <= ns(_ONSET_SLACK_S)
        )
        return max(fitting, key=lambda match: match.correlation, default=None)


def _slowness(master: Master, site: SiteTemplate, geometry: ArrayGeometry) -> Slowness:
    """As measured. Where no wave is coherent across the array, that of a P from the site."""
    if master.header.slowness_s_km is not None and not is_incoherent(geometry):
        return Slowness(*master.header.slowness_s_km)
    distance_km, backazimuth_deg = geometry.reference.path_to(site.place)
    size_s_km = TravelTimes(load_velocity_model()).slowness_s_km("P", distance_km)
    return Slowness.from_direction(backazimuth_deg, 1 / (size_s_km or _DISTANT_S_KM))


def _field_check(fits: Mapping[str, FieldFit], weights: Mapping[str, float]) -> Check:
    passed = any(site in weights for site in fits)
    site = max(fits, key=lambda name: (weights.get(name, 0.0), fits[name].score))
    best = fits[site]
    if best.match is None:
        text = f"the P wave is too weak to hold against the matched field of {site}"
    elif passed:
        text = f"the matched field of {site} captures {best.match:.0%} of what it usually does"
    else:
        text = f"no matched field fits: that of {site} captures {best.match:.0%} of its usual"
    return Check(MATCHED_FIELD, passed, best.match, best.bound, text)


def repeat_check(match: Match) -> Check:
    text = f"it repeats the master {match.master}, with a correlation of {match.correlation:.2f}"
    return Check(
        CORRELATION, match.correlation >= match.chance, match.correlation, match.chance, text
    )
