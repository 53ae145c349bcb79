"""The cylinder round a blast that holds what it triggers (Motorin and others, 2023)."""

import math
from dataclasses import dataclass

import numpy as np

from arrayd.config.mine import ZoneParameters
from arrayd.core.errors import InputError, Problem

KHIBINY = ZoneParameters()
NO_CLEARANCE = "This is a statistical estimate, and no clearance for re-entry."
_PUBLISHED = (
    "The parameters are the published ones for Khibiny (Motorin and others, 2023): blasts of "
    "M 2 and above, and events within 1.5 units of them. Those magnitudes come from energy "
    "(log10 E = 1.8 M + 4), not ML."
)
PAPER_RADII = {"soft": (0.89, 0.40, 0.70), "neutral": (0.97, 0.69, 0.88), "hard": (0.99, 1.2, 0.96)}
"""The paper's table: the probability, the radius in km, and the share of events seen inside."""
HARD_LINE = (
    "The paper's hard-line radius is 1.2 km. It was read from a tangent to the observed errors, "
    "which fall off more slowly than equation 5: that gives 0.93 km at the paper's rounded "
    "probability of 0.99, 1.09 km as the `hard` strategy, and 1.2 km at 0.997. Prefer 1.2 km."
)


@dataclass(frozen=True, slots=True)
class Zone:
    probability: float
    """The chance that a blast triggers nothing beyond the radius. The height has the same."""
    radius_km: float
    height_km: float | None
    """The paper's H, which is fitted to distances from the blast: it holds above and below."""
    share_inside: float
    """The share of triggered events within the radius. The height holds the same share."""
    joint_probability: float | None
    """The chance that both hold at once, if a triggered event's two distances are independent."""
    share_observed: float | None = None
    """The share that the paper saw within the radius, between the rows of its table."""


def hazard_zone(probability: float, parameters: ZoneParameters = KHIBINY) -> Zone:
    """Equation 5, Q = 1 / (1 + L exp(-s (x - x0))), solved for the radius and for the height."""
    least = parameters.least_probability
    if not least <= probability < 1.0:
        raise InputError(
            Problem(
                f"{probability:g} is outside the range of Motorin's equation 5, which starts at "
                f"{least:.4f}, the chance that a blast triggers nothing at all",
                f"give a probability from {math.ceil(least * 100) / 100:g} to below 1",
                field="--probability",
            )
        )
    outside = (1.0 - probability) / (probability * parameters.productivity)
    reach = -math.log(outside)
    height_km = joint = None
    if parameters.vertical_decay_per_km and parameters.vertical_start_km is not None:
        height_km = parameters.vertical_start_km + reach / parameters.vertical_decay_per_km
        joint = 1.0 / (1.0 + parameters.productivity * (1.0 - (1.0 - outside) ** 2))
    radius_km = parameters.radial_start_km + reach / parameters.radial_decay_per_km
    _, radii_km, shares = zip(*PAPER_RADII.values(), strict=True)
    is_tabled = parameters == KHIBINY and 0.95 * radii_km[0] <= radius_km <= 1.05 * radii_km[-1]
    observed = round(float(np.interp(radius_km, radii_km, shares)), 2) if is_tabled else None
    return Zone(probability, radius_km, height_km, 1.0 - outside, joint, observed)


def zone_notes(zone: Zone, parameters: ZoneParameters) -> tuple[str, ...]:
    """What a reader must know before acting on a zone."""
    meaning = (
        f"The chance that a blast triggers nothing beyond the radius is {zone.probability:g}. That "
        f"is not the share of triggered events inside it, which the formula puts at "
        f"{zone.share_inside:.0%}."
    )
    notes = [meaning]
    if zone.share_observed is not None:
        notes.append(f"The paper observed fewer inside such a radius: {zone.share_observed:.0%}.")
    elif parameters == KHIBINY:
        seen = ", ".join(f"{share:.0%} within {km:g} km" for _, km, share in PAPER_RADII.values())
        notes.append(f"The paper observed fewer than the formula gives: {seen}.")
    if zone.joint_probability is not None:
        notes.append(
            "The same holds for the height, taken both above and below the blast; for radius and "
            f"height together the chance is {zone.joint_probability:.2f}."
        )
    if parameters == KHIBINY:
        notes.append(_PUBLISHED)
    return (*notes, NO_CLEARANCE)
