"""The tunings of association."""

from dataclasses import dataclass

from arrayd.core.geometry import ArrayGeometry


@dataclass(frozen=True, slots=True)
class AssociationParameters:
    """Odds are natural logarithms."""

    reach_km: float = 1200.0
    """How far out to look."""
    full_reach_aperture_km: float = 0.6
    """Below this, the reach shrinks with the square of the aperture."""
    full_reach_hz: float = 10.0
    """Above this, it shrinks with the square of the band's low edge."""
    first_look: float = 1 / 3
    """A train is first read over this share of the longest lag, so that near events come soon."""
    pg_look: float = 0.2
    """Before a P, an earlier one is sought over this share of it: Pg may come first into view."""
    sequence_s: float = 120.0
    """For how long after its coda an event makes another at its place likelier."""
    min_p_odds: float = -4.0
    """No S makes up for a P with worse odds."""
    sure_odds: float = 3.0
    """An S with these odds needs no longer wait."""
    min_seed_odds: float = -2.5
    """An arrival with worse odds of being a wave is not read from."""
    min_s_odds: float = -1.0
    """An S with worse odds gives no distance."""
    event_odds: float = 1.5
    """What a P and its S need together."""
    coda_odds: float = 4.0
    """Against a P in another event's train, where the coda has rises of its own."""
    earlier_odds: float = 1.5
    """Against a P that was not detected, since many windows are searched for one."""
    explained_odds: float = 1.5
    """For such a P, since it leaves the detection behind it no event to begin."""
    steep_odds: float = 3.0
    """Against the S of an arrival that is steep enough for a teleseism."""
    clear_snr: float = 4.0
    """A P with no S is an event from this SNR."""
    clear_odds: float = 0.9
    """And from these odds of being a P."""
    known_odds: float = -0.5
    """What a P like the known ones needs of being a wave. It then needs no S."""
    coda_lags: float = 2.5
    """A train lasts this many times the lag of its Lg."""
    distance_share: float = 0.06
    """The error of a distance from one array: the depth is unknown, and the model is another
    region's. At ARCES, Kiruna comes out 1 to 11% too far."""
    deep_share: float = 0.4
    """What a P that comes straight up adds to that."""
    left_out_share: float = 0.1
    """The ellipse takes in the other readings of a train until this much probability is left."""
    sure_strength: float = 50.0
    """Of F times the SNR. Detections of noise stay under about half of it."""
    sure_snr: float = 2.5
    """A first arrival with a lower SNR is penalized, since it should rise out of quiet."""


ASSOCIATION = AssociationParameters()


def reach_share(geometry: ArrayGeometry) -> float:
    """A small array cannot resolve the low frequencies that travel far."""
    size = max(geometry.aperture_km / ASSOCIATION.full_reach_aperture_km, 0.1)
    return min(size**2, 1.0) if len(geometry.sensors) > 2 else 1.0
