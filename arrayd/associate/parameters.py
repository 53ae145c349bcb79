"""The tunings of association."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class AssociationParameters:
    """Scores and costs are rough log-likelihood ratios against an arrival being unrelated.

    Values with no reason were chosen on simulated scenes.
    """

    max_slowness_cost: float = 3.0
    """An arrival cannot be a phase whose slowness fits worse than this."""
    sure_strength: float = 50.0
    """Of F times the SNR. Detections of noise stay under about half of it."""
    sure_snr: float = 2.5
    """A first arrival with a lower SNR is penalized, since it should rise out of quiet."""
    teleseismic_hz: float = 6.5
    """The mantle absorbs a teleseism's energy in bands that start above this."""
    rg_reach_km: float = 150.0
    """Rg dies out within about this distance."""
    pg_reach_km: float = 800.0
    """Beyond this, Pg is lost in the coda of Pn."""
    first_score: float = 4.0
    """What the first P or the first S at an array adds to an event."""
    coda_score: float = 3.0
    """The most that an arrival in the coda adds."""
    min_phase_score: float = 0.7
    """An arrival that scores less is not named as a phase."""
    partner_score: float = 2.5
    """The event rests on the first arrival that fixes its distance and scores more."""
    event_cost: float = 4.0
    """What an event must explain, before any penalty."""
    both_weak_cost: float = 2.5
    """Added if both the seed and its partner could be noise."""
    wait_cost: float = 1.2
    """Times the log of the wait for the partner, since a long wait brings one by chance."""
    coda_fading_s: float = 15.0
    """The amplitude that coda may have halves in this time after its phase."""
    max_partners: int = 8
    """Twice as many pairs of arrival and phase are tried for a seed, to bound the work."""
    sets_kept: int = 12
    """The width of the search over sets of events."""
    overlap_cost: float = 3.0
    """Two events at once, in one direction but at different distances, are a rare coincidence."""
    repeat_bonus: float = 2.6
    """Blasts come in sequences, so a second event at the same place needs this much less proof."""
    repeat_seed_slowness_share: float = 0.035
    """How far the first arrivals of two whole events at one place may differ in slowness."""
    repeat_phase_slowness_share: float = 0.06
    """The same for one phase of a second blast that lies in the first one's coda."""
    repeat_delays_s: tuple[float, float] = (2.0, 90.0)
    """The shortest and the longest delay of such a blast."""
    unseen_phase_time_share: float = 0.012
    """Of the travel time: the tolerance for a phase that the first blast did not show."""
    unseen_phase_snr: float = 3.5
    """The SNR that such a phase needs."""
    teleseism_spread_s_km: float = 0.03
    """Later phases, such as pP, PcP and PP, and the coda lie about this close to the first."""
    new_teleseism_ratio: float = 4.0
    """An arrival this much larger than a running teleseism begins another."""
    new_teleseism_after_s: float = 60.0
    """Sooner than this, it may be the main pulse of the running one."""
    lone_quiet_s: float = 200.0
    """The quiet that a lone station needs before a teleseism, since an S can look like a steep
    P."""
    max_rivals: int = 6
    """So many later seeds, and twice as many earlier, compete with one, to bound the work."""
    max_chance: float = 0.2
    """An event of few phases is dropped if stray arrivals would make it this often."""


ASSOCIATION = AssociationParameters()
