"""Check the arguments of a one-off analysis."""

import logging
import math
from numbers import Real
from typing import Any

from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.records import Band
from arrayd.core.time import Time, as_time
from arrayd.dsp.filters import usable_band

log = logging.getLogger(__name__)

_LARGEST = 1e6


class Arguments(Problems):
    """A faulty argument reads as a harmless value until `refuse` raises."""

    def time(self, value: object, name: str) -> Time:
        try:
            return as_time(value)
        except ValueError as error:
            self.append(Problem(str(error), "give a UTC time", field=name))
            return 0

    def positive(self, value: Any, name: str) -> float:
        if isinstance(value, Real) and 0 < float(value) <= _LARGEST:
            return float(value)
        remedy = "give a number above zero, and at most a million"
        self.append(Problem(f"{value!r} does not fit here", remedy, field=name))
        return 1.0

    def band(self, value: Any, name: str = "band_hz") -> Band:
        try:
            low, high = map(float, value)
            if 1 / _LARGEST <= low < high < math.inf:
                return low, high
        except (TypeError, ValueError):
            pass
        remedy = "give a low and a higher frequency in Hz, both above zero"
        self.append(Problem(f"{value!r} is not a band", remedy, field=name))
        return 1.0, 2.0


def band_at(band_hz: Band, rate_hz: float) -> Band:
    """The band, narrowed with a warning if it reaches past what the sampling rate allows."""
    usable = usable_band(band_hz, rate_hz)
    if usable is None:
        cause = (
            f"{band_hz[0]:g} Hz is too near the Nyquist frequency ({rate_hz / 2:g} Hz), or past it"
        )
        raise InputError(Problem(cause, "choose a lower band", field="band"))
    if usable != band_hz:
        log.warning("the band is narrowed to %g-%g Hz, as the data are at %g Hz", *usable, rate_hz)
    return usable
