"""How far the ground under an uncalibrated array bends each component of a slowness."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class BiasParameters:
    """One standard deviation. It falls with the root of the array's size."""

    at_1_km_s_km: float = 0.012
    """At sensors spread over 1 km. That gives 0.015 s/km at ARCES, and fits the ISC's and the
    IDC's readings at arrays 1 to 25 km across."""
    spread_share: float = 0.2304
    """The sensors' standard deviation along an axis, over the aperture. A disc has 0.25, and this
    gives 0.025 s/km at an array 1 km across."""
    apertures_km: tuple[float, float] = (0.5, 25.0)
    """Beyond these, the aperture alone is not trusted to change the bias."""
    usual_aperture_km: float = 2.8
    """Of an array that is known only by its readings."""


BIAS = BiasParameters()


def bias_of_spread_s_km(spread_km: float) -> float:
    return BIAS.at_1_km_s_km / math.sqrt(spread_km)


def bias_of_aperture_s_km(aperture_km: float = BIAS.usual_aperture_km) -> float:
    """Where the sensors' places are not at hand."""
    least, most = BIAS.apertures_km
    return bias_of_spread_s_km(BIAS.spread_share * min(max(aperture_km, least), most))
