"""Which way the components of one instrument point, and which of them stands for the vertical."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from arrayd.config.channels import code_of, measures_motion, role_of
from arrayd.config.epochs import Epoch

STEEP_DEG = 45.0
"""A component that dips more is nearer the vertical than the horizontal."""
_MIN_SPREAD = 0.2
"""The least singular value of directions that can be told apart: two that are 16 degrees apart."""
_AZIMUTHS_DEG = {"N": 0.0, "E": 90.0}


def axis(azimuth_deg: float | None, dip_deg: float | None) -> NDArray[np.float64] | None:
    """The unit vector east, north and up of a direction as SEED gives it, if that is known."""
    if dip_deg is None or (azimuth_deg is None and abs(dip_deg) < 89.5):
        return None
    azimuth, dip = np.radians([azimuth_deg or 0.0, dip_deg])
    return np.array([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), -np.sin(dip)])


def independent(components: Sequence[Epoch]) -> bool:
    """Whether the known directions all differ, and three of them do not lie in one plane."""
    if len(components) < 2:
        return True
    axes = [each for one in components if (each := axis(one.azimuth_deg, one.dip_deg)) is not None]
    return len(axes) < 2 or np.linalg.svd(np.array(axes), compute_uv=False)[-1] > _MIN_SPREAD


def oriented(components: Sequence[Epoch]) -> list[Epoch]:
    """The channels of one instrument, each with its role and direction.

    Stated directions lead. The codes fill in what is not stated, and overrule what cannot be true.
    """
    if any(one.units == "Pa" or role_of(one.id) == "pressure" for one in components):
        return [replace(one, role="pressure") for one in components]
    if not measures_motion(components[0].id):
        return [replace(one, role="other") for one in components]
    found = [_filled(one) for one in components]
    if not independent(found) or not (_is_triple(found) or any(map(_is_steep, found))):
        has_z = any(_letter(one) == "Z" for one in found)
        found = [_with_usual_dip(one, has_z) for one in found]
    level = [one for one in found if not _is_steep(one)]
    if len(level) == 2 and not independent(level):
        found = [_with_usual_azimuth(one) if one in level else one for one in found]
    if _is_triple(found) and independent(found):
        top = max(found, key=lambda one: (round(abs(one.dip_deg or 0.0)), one.id))
        return [replace(one, role="vertical" if one is top else "horizontal") for one in found]
    return [replace(one, role=role_of(one.id, one.dip_deg)) for one in found]


def _letter(epoch: Epoch) -> str:
    return code_of(epoch.id)[-1:] or "Z"


def _is_steep(epoch: Epoch) -> bool:
    return abs(epoch.dip_deg or 0.0) > STEEP_DEG


def _is_triple(found: Sequence[Epoch]) -> bool:
    return len(found) == 3 and all(axis(one.azimuth_deg, one.dip_deg) is not None for one in found)


def _filled(epoch: Epoch) -> Epoch:
    letter, azimuth_deg, dip_deg = _letter(epoch), epoch.azimuth_deg, epoch.dip_deg
    azimuth_deg = _AZIMUTHS_DEG.get(letter) if azimuth_deg is None else azimuth_deg % 360.0
    if dip_deg is None and letter == "Z":
        dip_deg = -90.0
    elif dip_deg is None and azimuth_deg is not None and letter in "NE12RT":
        dip_deg = 0.0
    same = (azimuth_deg, dip_deg) == (epoch.azimuth_deg, epoch.dip_deg)
    return epoch if same else replace(epoch, azimuth_deg=azimuth_deg, dip_deg=dip_deg)


def _with_usual_dip(epoch: Epoch, has_z: bool) -> Epoch:
    letter = _letter(epoch)
    if letter == "Z" and not _is_steep(epoch):
        dip_deg, taken = -90.0, "vertical"
    elif letter in ("NE12" if has_z else "NE") and _is_steep(epoch):
        dip_deg, taken = 0.0, "horizontal"
    else:
        return epoch
    doubt = f"a dip of {epoch.dip_deg:g} contradicts the code, so it is taken as {taken}"
    return replace(epoch, dip_deg=dip_deg).doubted(doubt)


def _with_usual_azimuth(epoch: Epoch) -> Epoch:
    usual_deg = _AZIMUTHS_DEG.get(_letter(epoch))
    outcome = "they are left out" if usual_deg is None else "their codes are trusted"
    doubt = f"the two horizontals have nearly one azimuth, so {outcome}"
    return replace(epoch, azimuth_deg=usual_deg).doubted(doubt)
