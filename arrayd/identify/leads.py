"""What follows if a detection is one phase of one site, worked out before any detection comes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from arrayd.config.templates import SiteTemplate
from arrayd.core.time import ns
from arrayd.identify.expected import ExpectedPhase


@dataclass(frozen=True, slots=True, kw_only=True)
class Lead:
    site: SiteTemplate
    phases: Mapping[str, Sequence[ExpectedPhase]]
    """The site's, by array."""
    raised: ExpectedPhase
    """What the detection is taken for."""
    slack_s: float
    """The detection was picked in another band, where an emergent onset shows at another time."""
    first: ExpectedPhase
    """The site's first phase at the same array."""
    first_at: int
    """When that is due, in nanoseconds after the detection: zero or less."""
    tolerance_s: float
    """Either side of `first_at`."""
    first_optional: bool
    """The detection is a later phase, and the site's rule can hold without the first."""
    reach_s: Mapping[str, tuple[float, float]]
    """By array, the data needed before and after the detection."""


def lead_of(
    site: SiteTemplate,
    phases: Mapping[str, Sequence[ExpectedPhase]],
    raised: ExpectedPhase,
    spans_s: Mapping[str, tuple[float, float]],
) -> Lead:
    """`spans_s` are the data that each array's phases need, in seconds after the origin."""
    first, at_s = phases[raised.array][0], raised.travel_time_s
    slack_s, margin_s = raised.window_s * 2 / 3, raised.time_tolerance_s + raised.window_s
    rest = {(p.array, p.phase) for listed in phases.values() for p in listed if p is not first}
    return Lead(
        site=site,
        phases=phases,
        raised=raised,
        slack_s=slack_s,
        first=first,
        first_at=ns(first.travel_time_s) - ns(at_s),
        tolerance_s=slack_s if first is raised else raised.time_tolerance_s + slack_s / 2,
        first_optional=first is not raised and site.rule.holds(rest),
        reach_s={
            name: (at_s - start_s + margin_s, end_s - at_s + margin_s)
            for name, (start_s, end_s) in spans_s.items()
        },
    )
