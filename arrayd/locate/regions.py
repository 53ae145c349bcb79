"""The name of the region in which a place lies."""

import math
import re
from functools import cache
from typing import Any

from arrayd.core.geometry import Place

_SMALL_WORDS = re.compile(r"(?<= )(Of|The|And|De|Del|La)\b")


def region_name(place: Place) -> str:
    """Its Flinn-Engdahl region, from ObsPy's tables."""
    name = _regions().get_region(math.remainder(place.longitude, 360.0), place.latitude)
    return _SMALL_WORDS.sub(lambda word: word[0].lower(), name.title())


@cache
def _regions() -> Any:
    from obspy.geodetics import FlinnEngdahl  # here, because it is slow to load

    return FlinnEngdahl()
