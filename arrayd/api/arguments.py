"""The arguments of a one-off analysis: its times, numbers and bands, and its waveforms."""

import logging
import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

from arrayd.config.channels import split_patterns
from arrayd.config.inventory import read_inventory
from arrayd.config.placement import vet_placement
from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem, Problems
from arrayd.core.records import Band
from arrayd.core.time import Time, iso
from arrayd.dsp.filters import usable_band
from arrayd.formats.times import as_time
from arrayd.ingest.archive import Archive, ArrayInput

log = logging.getLogger(__name__)

_LARGEST = 1e6
_NAME = "array"


class Arguments(Problems):
    """Collects the faults of arguments. A faulty one gives a placeholder until `refuse` raises."""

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


class ArrayRecording:
    """The waveforms of one array, from paths or a stream."""

    def __init__(
        self,
        source: Any,
        inventory: Any,
        channels: str | Sequence[str] | None,
        span: tuple[Time | None, Time | None] = (None, None),
        needs_places: bool = True,
        in_counts: bool = False,
    ) -> None:
        patterns = split_patterns(channels) if channels else None
        known = None if inventory is None else read_inventory(inventory)
        array = ArrayInput(_NAME, known, patterns, needs_places, in_counts)
        self._archive = Archive(source, [array], None, *span)
        self.geometry = self._archive.geometries[_NAME]
        if self.geometry.aperture_km:
            vet_placement(self.geometry, known.path if known else None)
        self.rate_hz = self._archive.rates_hz[_NAME]
        self.start, self.end = self._archive.start, self._archive.end

    def cut(self, start: Time, end: Time) -> Block:
        return self._archive.cut(_NAME, start, end)

    def blocks(self, start: Time | None = None, end: Time | None = None) -> Iterator[Block]:
        """In time order. Data at another rate than the main one are skipped, with a warning."""
        warned = False
        for span in self._archive.blocks(start, end):
            for block in span:
                if block.rate_hz == self.rate_hz:
                    yield block
                elif not warned:
                    log.warning("skipping data at %g Hz from %s", block.rate_hz, iso(block.start))
                    warned = True
