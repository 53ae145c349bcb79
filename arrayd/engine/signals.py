"""The infrasound path: signals from each array's cleaned samples, and the events that they make."""

from collections.abc import Sequence

from arrayd.associate.air_events import AIR, AirEvents
from arrayd.config.processing import AssociationSettings
from arrayd.core.records import Detection, Signal
from arrayd.core.time import END_OF_TIME, Time, ns
from arrayd.detect.cells import CELLS
from arrayd.detect.families import SignalDetector
from arrayd.engine.pipeline import Pipeline

_TICK = ns(CELLS.tick_s)


class SignalStream:
    """One array's signals. It runs behind the detections, among which it finds their onsets."""

    def __init__(self, pipeline: Pipeline, tick: Time | None = None) -> None:
        """`tick` is how far an earlier stream of the array had come."""
        self.pipeline, self.tick = pipeline, tick
        self.detector = SignalDetector(pipeline.geometry, pipeline.rate_hz)

    def feed(self, detections: Sequence[Detection]) -> list[tuple[Time, Detection | Signal]]:
        """Call it after the pipeline is fed or closed. Each result comes with its tick."""
        pipeline, found = self.pipeline, []
        self.detector.add(detections)
        while (tick := self._next_tick()) is not None and tick <= pipeline.detected:
            self.tick = tick
            found += [(tick, result) for result in self.detector.advance(tick, pipeline.cut)]
        return found

    def _next_tick(self) -> Time | None:
        """Those of a gap are passed over, once every signal has ended."""
        if self.tick is not None and self.detector.is_busy:
            return self.tick + _TICK
        after = -END_OF_TIME if self.tick is None else self.tick
        starts = (max(b.start, after) for b in self.pipeline.waveforms.blocks() if b.end > after)
        return next((start // _TICK * _TICK + _TICK for start in starts), None)


class Infrasound:
    """The signals of every infrasound array. With none, it costs no memory and no look-ahead."""

    def __init__(self, settings: AssociationSettings) -> None:
        self.events = AirEvents(settings)
        self._streams: dict[str, SignalStream] = {}

    @property
    def memory_s(self) -> float:
        """An earlier signal may take a later one for its event, and follow a still earlier one."""
        each = [(s.detector.memory_s, s.detector.lookahead_s) for s in self._streams.values()]
        if not (each and (travel_s := self.events.travel_s)):
            return max((memory_s for memory_s, _ in each), default=0.0)
        return max(map(sum, each)) + travel_s * (len(each) > 1) + AIR.train_s[1]

    @property
    def lookahead_s(self) -> float:
        each = [stream.detector.lookahead_s for stream in self._streams.values()]
        return max(each) + self.events.travel_s if each else 0.0

    def set_array(self, pipeline: Pipeline) -> None:
        name = pipeline.geometry.name
        earlier = self._streams.pop(name, None)
        if pipeline.geometry.kind == "infrasound":
            self._streams[name] = SignalStream(pipeline, earlier.tick if earlier else None)
            self.events.geometries[name] = pipeline.geometry

    def feed(self, array: str, detections: Sequence[Detection]) -> list[Detection | Signal]:
        """The signals that have ended, and the onsets that are not among the `detections`."""
        found = self._streams[array].feed(detections) if array in self._streams else []
        return [self.events.add(r, tick) if isinstance(r, Signal) else r for tick, r in found]
