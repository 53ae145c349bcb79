"""Blocks in, results out. Live and replay differ only in where the blocks come from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from arrayd.config.array_calibration import ArrayCalibration
from arrayd.config.inventory import Inventory
from arrayd.config.processing import Processing
from arrayd.config.templates import SiteTemplate
from arrayd.core.blocks import Block
from arrayd.core.errors import ArraydError
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.records import Event, Rejection, Result
from arrayd.core.time import Time, ns
from arrayd.engine.regional import Regional
from arrayd.events.restart import EarlierRun

if TYPE_CHECKING:
    from arrayd.engine.local import LocalPipeline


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
        calibrations: Sequence[ArrayCalibration] = (),
    ) -> None:
        self._local_settings = {name: a for name, a in processing.arrays.items() if a.local}
        self._local: dict[str, LocalPipeline] = {}
        regional = [name for name in arrays if name not in self._local_settings]
        self._regional = Regional(processing, templates, regional, inventories or {}, calibrations)
        self._inventories = inventories or {}
        self._has_regional = bool(regional)
        self._earlier = EarlierRun()
        self.on_fault: Callable[[str], None] | None = None
        """If set, a bug costs only the work of the stage that it is in, and this is told which."""

    @property
    def memory_s(self) -> float:
        return max((part.memory_s for part in self._parts()), default=0.0)

    @property
    def lookahead_s(self) -> float:
        return max((part.lookahead_s for part in self._parts()), default=0.0)

    def set_templates(
        self, templates: Sequence[SiteTemplate], calibrations: Sequence[ArrayCalibration] = ()
    ) -> None:
        self._regional.set_templates(templates, calibrations)

    def resume(self, earlier: EarlierRun) -> None:
        """Before any data: give none of an earlier run's results again, unless as revisions."""
        self._earlier = earlier
        self._regional.resume(earlier)

    def prepare(self, geometry: ArrayGeometry, rate_hz: float) -> None:
        """Set an array up. `feed` does so too, but this refuses bad settings before any data."""
        if settings := self._local_settings.get(geometry.name):
            from arrayd.engine.local import LocalPipeline  # here, because it loads scipy.signal

            self._local[geometry.name] = LocalPipeline(
                geometry, rate_hz, settings, self._inventories.get(geometry.name)
            )
        else:
            self._regional.prepare(geometry, rate_hz)

    def feed(self, blocks: Sequence[Block]) -> list[Result]:
        """Take any blocks, each array's in time order. Gaps between them are allowed."""
        results: list[Result] = []
        self._regional.forget()
        for block in blocks:
            with self._guarded(f"the data of {block.geometry.name}", self._skip, block):
                results += self._feed(block)
        with self._guarded("the making of events", self._regional.restart_events):
            for event in self._regional.advance():
                results.append(event)  # one at a time, so that a fault keeps those before it
        return results

    def finish(self) -> list[Result]:
        """The rest, as if no data followed."""
        events = [event for network in self._local.values() for event in network.finish()]
        return self._regional.finish() + self._news(events)

    def explain(
        self, blocks: Sequence[Block], site: str, origin: Time, within_s: float
    ) -> Event | None:
        """Run these data. The site's event near that origin, or else the tests that deny it one."""
        results = {result.id: result for result in (*self.feed(blocks), *self.finish())}
        events = (r for r in results.values() if isinstance(r, Event) and r.site == site)
        near = (event for event in events if abs(event.time - origin) <= ns(within_s))
        found = min(near, key=lambda event: abs(event.time - origin), default=None)
        return found or self._regional.explain(site, origin, within_s)

    def take_rejections(self) -> list[Rejection]:
        """Those since the last call. A caller that wants none need not call."""
        return self._regional.take_rejections()

    @property
    def templates(self) -> Sequence[SiteTemplate]:
        return self._regional.templates

    def channel_states(self, array: str) -> dict[str, str]:
        pipeline = self._local.get(array) or self._regional.pipelines.get(array)
        return pipeline.states if pipeline else {}

    def waveforms(self, array: str, start: Time, end: Time) -> Block | None:
        """An array's cleaned samples. Those of an event just out are still there."""
        pipeline = self._local.get(array) or self._regional.pipelines.get(array)
        return pipeline.waveforms.cut(start, end) if pipeline and pipeline.waveforms else None

    def _feed(self, block: Block) -> list[Result]:
        if (name := block.geometry.name) not in self._local_settings:
            return self._regional.feed(block)
        known, events = self._local.get(name), []
        if not known or (known.geometry, known.rate_hz) != (block.geometry, block.rate_hz):
            events = known.finish() if known else []
            self.prepare(block.geometry, block.rate_hz)
        return self._news(events + self._local[name].feed(block))

    def _news(self, local_events: Sequence[Event]) -> list[Result]:
        return [
            replace(event, id=self._earlier.stored_id(event))
            for event in local_events
            if not self._earlier.is_warm_up(event.time, [event.phases[0].array])
        ]

    def _skip(self, block: Block) -> None:
        if block.geometry.name in self._local_settings:
            self._local.pop(block.geometry.name, None)
        else:
            self._regional.skip(block)

    @contextmanager
    def _guarded(self, what: str, recover: Callable[..., None], *given: object) -> Iterator[None]:
        """A daemon must not exit on a bug: its restart would meet the same data, for ever."""
        try:
            yield
        except Exception as error:
            if self.on_fault is None or isinstance(error, ArraydError):
                raise
            self.on_fault(what)
            recover(*given)

    def _parts(self) -> list["Regional | LocalPipeline"]:
        return [*([self._regional] if self._has_regional else []), *self._local.values()]
