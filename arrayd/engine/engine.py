"""Blocks in, results out. Live and replay differ only in where the blocks come from."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from arrayd.config.inventory import Inventory
from arrayd.config.processing import Processing
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Result
from arrayd.core.solution import Solution
from arrayd.core.time import Time
from arrayd.engine.regional import Regional
from arrayd.events.build import to_event
from arrayd.events.review import for_review

if TYPE_CHECKING:
    from arrayd.mine.network.network import LocalNetwork


class Engine:
    """The results depend on the samples and the settings alone, however the blocks are cut.

    A result at time t, a detection's onset or an event's origin, depends only on the data from
    `memory_s` before it to `lookahead_s` after it, and is out once the data reach that far. Both
    hold once every array is prepared or has been fed. An event may come again, as a revision.
    """

    def __init__(
        self,
        processing: Processing,
        templates: Sequence[SiteTemplate],
        arrays: Sequence[str],
        inventories: Mapping[str, Inventory] | None = None,
    ) -> None:
        self._local_settings = {n: a.local for n, a in processing.arrays.items() if a.local}
        self._local: dict[str, LocalNetwork] = {}
        regional = [name for name in arrays if name not in self._local_settings]
        self._regional = Regional(processing, templates, regional, inventories or {})
        self._has_regional = bool(regional)

    @property
    def memory_s(self) -> float:
        return max((part.memory_s for part in self._parts()), default=0.0)

    @property
    def lookahead_s(self) -> float:
        return max((part.lookahead_s for part in self._parts()), default=0.0)

    def set_templates(self, templates: Sequence[SiteTemplate]) -> None:
        self._regional.set_templates(templates)

    def prepare(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        """Set an array up. `feed` does so too, but this refuses bad settings before any data."""
        if settings := self._local_settings.get(geometry.name):
            from arrayd.mine.network.network import (
                LocalNetwork,  # here, because it loads scipy.signal
            )

            self._local[geometry.name] = LocalNetwork(geometry, rate_hz, settings)
        else:
            self._regional.prepare(geometry, rate_hz)

    def feed(self, blocks: Sequence[Block]) -> list[Result]:
        """Take any blocks, each array's in time order. Gaps between them are allowed."""
        results = self._regional.feed(
            [block for block in blocks if block.geometry.name not in self._local_settings]
        )
        for block in blocks:
            if (name := block.geometry.name) in self._local_settings:
                known = self._local.get(name)
                if not known or (known.geometry, known.rate_hz) != (block.geometry, block.rate_hz):
                    results += _local_events(known.finish() if known else [])
                    self.prepare(block.geometry, block.rate_hz)
                results += _local_events(self._local[name].feed(block))
        return results

    def finish(self) -> list[Result]:
        """The rest, as if no data followed."""
        solutions = [solution for network in self._local.values() for solution in network.finish()]
        return self._regional.finish() + _local_events(solutions)

    def channel_states(self, array: str) -> dict[str, str]:
        if array in self._local:
            return self._local[array].states
        return self._regional.channel_states(array)

    def waveforms(self, array: str, start: Time, end: Time) -> Block | None:
        """Cleaned samples of a regional array. Those of an event just out are still there."""
        return self._regional.waveforms(array, start, end)

    def _parts(self) -> list["Regional | LocalNetwork"]:
        return [*([self._regional] if self._has_regional else []), *self._local.values()]


def _local_events(solutions: Sequence[Solution]) -> list[Result]:
    return [for_review(to_event(solution.id, solution, {}), {}) for solution in solutions]
