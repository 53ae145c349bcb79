"""The tunings of the tests that assign a signal to a site."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class SiteTestParameters:
    """How a site's phases are tested. Values with no reason were chosen on simulated scenes."""

    min_cycles: float = 3.0
    """Of a band's width times the window. With fewer, noise looks like a plane wave."""
    large_array_km: float = 8.0
    """Regional phases lose coherence at 5 Hz across a wider array, so it gets a lower band."""
    drift_share_per_octave: float = 0.15
    """How much slowness may change with the band (Kværna 2007, Figure 16)."""
    max_widening_share: float = 0.12
    """A measurement's error widens the bounds by at most this share of the slowness. Otherwise
    noise, which has a large error, would pass."""
    p_window_share: float = 0.7
    """Near a site, a window lasts this share of S - P, so that P's ends before S comes."""
    candidate_bounds: float = 1.25
    """A detection within this many bounds of a phase's slowness has the site tested."""
    band_bias_share: float = 0.12
    """A detection has a band of its own, in which slowness may differ by this share."""
    min_sta_lta: float = 1.4
    """A beam that grows by less than this has no onset worth picking."""
    min_f_to_pick: float = 3.5
    """A window whose best lobe has a lower F is taken for noise, and is not picked."""
    min_f_to_accept: float = 4.0
    """A measured phase needs the relative power that this F means for its number of sensors."""
    snr_per_sta_lta: float = 1.35
    """The SNR seldom exceeds STA/LTA by more. It is taken over half as long, on a better beam."""
    near_miss_bounds: float = 2.5
    """Within this many bounds, a peak is the phase's own signal and not interference."""
    off_schedule_share: float = 0.04
    """The share of a site's events that may come at any hour, whatever its template says."""
    travel_time_share: float = 0.012
    """The standard deviation of a travel time from path to path, as in the simulator's shield."""
    calibrated_time_share: float = 0.004
    """The same for an S - P that was learnt: what the median of a few blasts leaves open."""
    lag_freedom: float = 15.0
    """Of the Student-t of a lag. Its tails allow for a wrong pick, and for a poor model."""
    late_s_periods: float = 0.5
    """An S onset in the coda of P is picked late by this share of the band's longest period."""
    late_sharp_s_periods: float = 0.2
    """The same when it is picked again in a wide band."""
    sharp_scatter_share: float = 0.5
    """A near onset's scatter over the picker's error, which also spans rival onsets."""
    sharp_within_s: float = 25.0
    """Onsets are picked again up to this travel time. Later, the path's error hides the gain."""
    sharp_band: tuple[float, float] = (0.5, 4.0)
    """The wide band, as factors on the edges of the template's."""
    precursor_share: float = 0.04
    """Motion below this share of a signal is no onset: anti-alias filters ring before it."""
    uncalibrated_weight: float = 0.4
    """On the log likelihood of an uncalibrated slowness, whose bias P and S largely share."""
    max_rejected_share: float = 0.9
    """A rejected site weighs at most this share of the best accepted one, so it is never first."""
    size_weight: float = 0.7
    """On the log likelihood of an SNR, which moves with the noise and with how it is measured."""
    weak_snr: float = 5.0
    """An S up to this may have had a P below the noise. Behind a larger one, P would show."""
    same_arrival_s: float = 4.0
    """Two detectors' detections this close, from about one direction, are of one arrival."""


SITE_TEST = SiteTestParameters()
