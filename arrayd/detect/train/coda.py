"""Whether a later arrival is coda of a first P, or the P of a second event."""

import math

from arrayd.core.records import Detection
from arrayd.core.slowness import turn_deg
from arrayd.core.time import ns
from arrayd.detect.train.parameters import TRAIN


def same_side(first: Detection, other: Detection) -> bool:
    """Whether an arrival comes from where the coda of another does."""
    errors = (math.degrees(d.slowness_error_s_km * d.velocity_km_s) for d in (first, other))
    turn = turn_deg(first.backazimuth_deg, other.backazimuth_deg)
    return abs(turn) <= 3 * math.hypot(*errors, TRAIN.coda_scatter_deg)


def is_slower(arrival: Detection, p_wave: Detection) -> bool:
    """Whether it is clearly slower than a P, as Pg is than Pn."""
    return abs(arrival.slowness) - abs(p_wave.slowness) > arrival.slowness_error_s_km > 0.0


def is_clear(arrival: Detection) -> bool:
    """Whether an array detected it, more strongly than coda rises."""
    return bool(arrival.id) and arrival.snr >= TRAIN.second_snr and arrival.sensors > 1


def may_be_second_p(first: Detection, other: Detection, window_s: float) -> bool:
    """Whether a later arrival is neither the first P still growing, nor its coda, Pg or S."""
    is_later = other.time - first.time > ns(TRAIN.second_windows * window_s)
    is_coda = other.snr < TRAIN.second_snr or is_slower(other, first)
    return is_later and not (is_coda and same_side(first, other))


def is_second_p(first: Detection, other: Detection, window_s: float) -> bool:
    """Whether it may be one, and is so clear and well measured that it stands out of the train."""
    is_sharp = other.slowness_error_s_km <= TRAIN.second_error_share * abs(other.slowness)
    return is_clear(other) and is_sharp and may_be_second_p(first, other, window_s)
