"""The tunings of reading a wave train."""

from dataclasses import dataclass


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
    freedom: float = 4.0
    """Of the Student-t that they follow."""
    second_snr: float = 4.0
    """A P in the train of another event needs this to be that of a second. Coda stays below it."""
    second_error_share: float = 0.35
    """A slowness that is vaguer than this share of itself may be that of the first event's S."""
    second_windows: float = 2.5
    """A second P must come so many f-k windows later, when the first has stopped growing."""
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
