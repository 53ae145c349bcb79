"""The phases, their families, and what a slowness says about which one an arrival is."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from arrayd.core.geometry import Kind
from arrayd.core.slowness import Slowness

Phase: TypeAlias = Literal["Pn", "Pb", "Pg", "Sn", "Sb", "Sg", "Lg", "Rg", "I"]
PHASES: tuple[str, ...] = get_args(Phase)
WAVES = {"P": ("Pn", "Pb", "Pg"), "S": ("Sn", "Sb", "Sg", "Lg")}
"""What "P" and "S" stand for in a rule or a table. Rg and the air wave stand for themselves."""
FAMILIES = {"P": ("Pn", "Pg"), "S": ("Sn", "Lg", "Rg"), "I": ("I",)}
"""The phases that a detection can be told to be, by the coda that they share."""
CORE_PHASES = ("PKPdf", "PKPbc", "PKPab")
DISTANT_PHASES = {
    "P": (
        *("Pdiff", "pP", "sP", "PcP", "PP", "ScP", "PKiKP", "PKP", *CORE_PHASES),
        *("pPKP", "pPKPdf", "pPKPbc", "SKP", "SKPdf", "SKPbc"),
    ),
    "S": ("sS", "ScS", "SS", "SKS"),
}
"""A teleseism's phases beside P and S, by the kind of wave that reaches the station."""
_DISTANT_FAMILIES = {phase: wave for wave, phases in DISTANT_PHASES.items() for phase in phases}


@dataclass(frozen=True, slots=True)
class VelocityLimits:
    """Apparent velocities across an array."""

    labels: tuple[tuple[float, str], ...] = (
        (11.0, "P"),
        (6.7, "Pn"),
        (5.6, "Pg"),
        (4.3, "Sn"),
        (3.2, "Lg"),
    )
    """The lowest velocity of each label of a detection, in km/s: halfway to the next phase."""
    teleseismic_km_s: float = 10.5
    """A first P that is faster is a teleseism's. Pn has 8, and the rest allows for bias."""
    coda_km_s: float = 14.0
    """Scattered P comes in more steeply than the first, but no regional coda is faster."""
    p_km_s: float = 5.5
    """Between the slowest Pg and the fastest Sn."""
    crustal_hz: float = 20.0
    """No wave comes from beyond the crossover in a band above this, so a fast one is just steep."""
    air_km_s: float = 1.0
    """Only a wave through the air is slower."""
    no_direction_share: float = 0.9
    """A slowness error of this share of the slowness means that no direction was measured."""


LIMITS = VelocityLimits()


def wave_of(phase: str) -> str:
    """P or S for a body wave, and otherwise the phase itself."""
    return next((wave for wave, phases in WAVES.items() if phase in phases), phase)


def family_of(phase: str) -> str:
    """The letter P, S (with Lg and Rg) or I, for a phase or its coda. Empty for no known phase."""
    by_letter = {"P": "P", "S": "S", "L": "S", "R": "S", "I": "I"}.get(phase[:1], "")
    return _DISTANT_FAMILIES.get(phase, by_letter)


def is_coda(phase: str) -> bool:
    return phase.endswith("x")


def phase_label(velocity_km_s: float, kind: Kind, low_hz: float = 0.0) -> str:
    """The label of a detection, from its velocity and the low edge of its band."""
    if kind == "infrasound" and velocity_km_s < LIMITS.air_km_s:
        return "I"
    label = next((label for lowest, label in LIMITS.labels if velocity_km_s >= lowest), "Rg")
    crustal = {"P": "Pg", "Pn": "Pg", "Sn": "Lg"} if low_hz >= LIMITS.crustal_hz else {}
    return crustal.get(label, label)


def family_by_velocity(slowness: Slowness) -> str:
    """The family that crosses an array at this speed. Empty if it is too steep to be regional."""
    velocity = slowness.velocity_km_s
    if velocity > LIMITS.coda_km_s:
        return ""
    return "P" if velocity >= LIMITS.p_km_s else "S" if velocity >= LIMITS.air_km_s else "I"


def is_teleseismic(slowness: Slowness, error_s_km: float) -> bool:
    """Whether it is too steep for a regional event, even allowing for its error."""
    return abs(slowness) + error_s_km < 1 / LIMITS.teleseismic_km_s


def has_direction(slowness: Slowness, error_s_km: float) -> bool:
    """False for an S wave at a lone station, whose error is as large as its slowness."""
    vague = error_s_km >= LIMITS.no_direction_share * abs(slowness)
    return not vague or family_by_velocity(slowness) != "S"


def backazimuth_error_deg(slowness_s_km: float, error_s_km: float) -> float:
    """One standard deviation, or 180 where the error leaves the direction open."""
    vague = error_s_km >= LIMITS.no_direction_share * slowness_s_km
    return 180.0 if vague else math.degrees(error_s_km / slowness_s_km)
