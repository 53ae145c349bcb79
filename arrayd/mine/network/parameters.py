"""The tunings of a local network."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class NetworkParameters:
    """Times follow from the model's grid, the network's size and the band, and none is in seconds.

    Values with no reason were chosen on simulated scenes and on two real networks.
    """

    min_threshold: float = 1.5
    """Of the spectral sum over its background. Real noise is less steady than theory says."""
    rise_ratio: float = 2.0
    """The sum must rise this much within one window, for a new onset in an earlier one's coda."""
    line_ratio: float = 8.0
    """A frequency with this many times the band's median background counts as interference."""
    band_octaves: float = 1.5
    """Onsets are sought in bands this wide, since noise that fills one band may spare the next."""
    sta_cycles: tuple[float, float] = (2.0, 16.0)
    """The least and the most that a short window takes, times its band's width."""
    lta_stas: int = 6
    """The long window, in short ones. It is short enough for S to rise out of the coda of P."""
    min_onset_sigmas: float = 2.0
    """Of the logarithm of STA/LTA in steady noise. It is low: the stack does the deciding."""
    onset_odds: float = 0.5
    """That a phase shows as an onset on its own component."""
    horizontal_p_odds: float = 0.15
    """That P shows on the horizontals and not on the vertical, as along a level ray."""
    vertical_s_odds: float = 0.35
    """That S shows on a sensor with no horizontals. It is less than for P, which breaks a tie."""
    history_bins: int = 600
    """Over so many of the stack's time steps, a sensor's onsets tell how common each size is."""
    min_significance: float = 0.0
    """Of a stack's peak, for an event on which `min_sensors` triggered."""
    sure_significance: float = 7.0
    """Of a peak that needs no review: chance gives it in one search of a thousand."""
    min_pick_odds: float = 2.0
    """That an onset is the phase and not chance, for it to be picked."""
    claim_widths: float = 2.0
    """An event takes every onset within so many errors of its arrivals, on any component."""
    max_simultaneous_share: float = 0.75
    """Of an event's picks, within a sample of each other. With more it is electrical."""
    rounds: int = 4
    """Of picking near the predicted times and locating again."""
    max_residual_sigmas: float = 3.0
    """A pick that lies further from its predicted time is of something else."""
    rival_evidence: float = 15.0
    """If P or S has less evidence than this, the other's picks are tried under both names."""
    sharp_samples: float = 1.5
    """A pick good to so many independent samples gains nothing from its neighbours."""
    alike_correlation: float = 0.6
    """From this correlation, two sensors show the same waveform."""
    max_variance: float = 9.0
    """Picks fit a source if they scatter by at most three times their errors."""
    model_error_share: float = 0.01
    """The model's error for P, as a share of the time to cross the network. For S it is double."""
    min_s_picks: int = 3
    """With fewer, onsets on verticals cannot be tested as the S wave."""
    max_chance: float = 0.01
    """The accepted chance of taking another event's P for an S wave."""
    source_sensors: int = 8
    """The spectra of so many of the nearest sensors are fitted."""
    surface_share: float = 0.2
    """A network stands on the ground if most sensors lie in this top share of the model."""
    max_error_share: float = 0.25
    """A location needs review if its error exceeds this share of its distance to the sensors."""
    min_s_share: float = 1 / 3
    """Of the evidence for P. With less, the picks of S may be ripples in the coda of P."""
    max_p_only_error_share: float = 0.04
    """As `max_error_share`, outside the network and with P alone. The distance then rests on the
    front's curvature, where the model's error is several times that of the picks."""
    max_precursor_ratio: float = 2.0
    """Onsets that follow others so many times clearer may be later phases of those."""


NETWORK = NetworkParameters()
