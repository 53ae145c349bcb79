"""The waveforms that a one-off analysis is given."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from arrayd.config.channels import split_patterns
from arrayd.config.inventory import read_inventory
from arrayd.config.placement import vet_placement
from arrayd.core.blocks import Block
from arrayd.core.time import Time, iso
from arrayd.ingest.archive import Archive, ArrayInput

log = logging.getLogger(__name__)

_NAME = "array"


class ArrayRecording:
    """The waveforms of one array, from paths or a stream."""

    def __init__(
        self,
        source: Any,
        inventory: Any,
        channels: str | Sequence[str] | None,
        span: tuple[Time | None, Time | None] = (None, None),
        needs_places: bool = True,
    ) -> None:
        patterns = split_patterns(channels) if channels else None
        known = None if inventory is None else read_inventory(inventory)
        array = ArrayInput(_NAME, known, patterns, needs_places)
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
