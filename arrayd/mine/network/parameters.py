"""The tunings of a local network."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class NetworkParameters:
    """Values with no reason were chosen on simulated scenes. A hop is half a detector window."""

    min_threshold: float = 1.5
    """Of the spectral sum over its background. Real noise is less steady than theory says."""
    rise_ratio: float = 2.0
    """The sum must rise this much within one window, for a new onset in an earlier one's coda."""
    line_ratio: float = 8.0
    """A frequency with this many times the band's median background counts as interference."""
    reach_hops: int = 6
    """How far before its trigger an onset is sought: a weak P may precede the S that triggered."""
    noise_hops: int = 4
    """The noise that the picker sees before that."""
    sharp_samples: float = 1.5
    """A pick good to so many independent samples gains nothing from its neighbours."""
    alike_correlation: float = 0.6
    """From this correlation, two sensors show the same waveform."""
    clear_snr: float = 5.0
    """The peak over the RMS before it, for an onset that did not trigger by itself."""
    max_variance: float = 9.0
    """Picks fit a source if they scatter by at most three times their errors."""
    model_error_share: float = 0.01
    """The model's error, as a share of the time that a wave takes to cross the network."""
    same_source_chi_square: float = 25.0
    """The most that joining two groups may add to the misfit, for four fewer unknowns."""
    min_s_picks: int = 3
    """With fewer, later onsets are not tested as the S wave."""
    max_chance: float = 0.01
    """The accepted chance of taking another event's P for an S wave."""
    source_sensors: int = 8
    """The spectra of so many of the nearest sensors are fitted."""
    max_error_share: float = 0.25
    """A location needs review if its error exceeds this share of its distance to the sensors."""


NETWORK = NetworkParameters()
