"""The local-network mode: triggers, coincidence, picks, a 3-D location and the source."""

import math

from arrayd.config.local import LocalSettings
from arrayd.core.blocks import Block
from arrayd.core.buffer import SampleBuffer
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.solution import Solution
from arrayd.mine.network.phases import Group, Network
from arrayd.mine.network.picks import Picker
from arrayd.mine.network.solutions import SOURCE_HOPS, SolutionMaker
from arrayd.mine.network.triggers import (
    BACKGROUND_STEPS,
    FRAMES,
    SensorTrigger,
    SpectralSum,
    coincidences,
)

_ACTIVITY = 10 * FRAMES  # over which the rate of events is judged


class LocalNetwork:
    """Works in steps that are aligned to the epoch, so the cut of the blocks changes nothing."""

    def __init__(self, geometry: ArrayGeometry, rate_hz: float, settings: LocalSettings) -> None:
        self.geometry, self.rate_hz, self._settings = geometry, rate_hz, settings
        self._network = Network(geometry, rate_hz, settings)
        self._detector = self._new_detector()
        self._hop = hop = self._detector.hop
        self._picker = Picker(geometry, rate_hz, settings, self._detector.band_hz, hop)
        self._maker = SolutionMaker(self._network, self._picker, self._detector.band_hz, hop)
        # All in frames: a P wave's crossing of the network, and the longest that S may lag.
        self._spread = self._detector.spread
        self._lag = math.ceil(self._network.longest_lag_s * rate_hz / hop) + 2
        self._pick_wait = self._spread + 4
        self._event_wait = self._pick_wait + self._lag + SOURCE_HOPS
        run_in = self._picker.run_in // hop
        self._keep = self._event_wait + max(self._lag, SOURCE_HOPS) + run_in + 16
        self._samples: SampleBuffer | None = None
        self._frame = 0
        self._triggers: list[SensorTrigger] = []
        self._groups: list[Group] = []

    @property
    def memory_s(self) -> float:
        frames = self._keep + 2 * self._spread + _ACTIVITY + (BACKGROUND_STEPS + 2) * FRAMES
        return frames * self._hop / self.rate_hz

    @property
    def lookahead_s(self) -> float:
        frames = self._event_wait + self._spread + FRAMES + 16
        return frames * self._hop / self.rate_hz + self._network.longest_travel_s

    @property
    def states(self) -> dict[str, str]:
        """Of each vertical, in the latest step."""
        signs = zip(self._detector.has_data, self._detector.is_alive, strict=True)
        names = ("ok" if alive else "dead" if data else "no_data" for data, alive in signs)
        return {sensor.id: name for sensor, name in zip(self.geometry.sensors, names, strict=True)}

    def feed(self, block: Block) -> list[Solution]:
        results: list[Solution] = []
        step = FRAMES * self._hop
        if self._samples and block.first - self._samples.stop > self.memory_s * self.rate_hz:
            results += self.finish()
        if self._samples is None:
            self._frame = (block.first // step - 1) * FRAMES
            self._samples = SampleBuffer.blank(len(block.data), 0, self._frame * self._hop, axis=1)
        while (first := self._samples.stop) < block.stop:  # a gap before the block becomes NaN
            self._samples.append(block.samples(first, min(first + 8 * step, block.stop)).data)
            while self._samples.stop >= (self._frame + FRAMES + 1) * self._hop:
                results += self._step(self._samples)
        return results

    def finish(self) -> list[Solution]:
        """The events that still wait, as if a gap followed."""
        if self._samples is None:
            return []
        gap = (self._event_wait + 3 * FRAMES) * self._hop
        held = self._held(self._samples)
        results = self.feed(held.samples(held.stop, held.stop + gap))
        self._samples, self._triggers, self._groups = None, [], []
        self._detector = self._new_detector()
        return results

    def _new_detector(self) -> SpectralSum:
        sensors, crossing_s = self.geometry.sensors, self._network.crossing_s
        return SpectralSum(sensors, self.rate_hz, self._settings, crossing_s)

    def _held(self, samples: SampleBuffer) -> Block:
        return Block(self.geometry, self.rate_hz, samples.first, samples.view())

    def _step(self, samples: SampleBuffer) -> list[Solution]:
        first, stop = self._frame, self._frame + FRAMES
        new = samples.view(first * self._hop, (stop + 1) * self._hop)
        self._triggers += self._detector.step(new[: len(self.geometry.sensors)], first)
        block = self._held(samples)
        span = first - self._pick_wait, stop - self._pick_wait
        for triggers in coincidences(
            self._triggers, *span, self._spread, self._settings.min_sensors
        ):
            self._pick(block, triggers)
        events: list[Solution] = [
            self._solution(block, group)
            for group in self._groups
            if first <= group.frame + self._event_wait < stop and not self._is_s(group)
        ]
        self._frame, oldest = stop, stop - self._keep - self._spread
        self._triggers = [trigger for trigger in self._triggers if trigger.frame >= oldest]
        self._groups = [group for group in self._groups if group.frame >= oldest - _ACTIVITY]
        samples.forget_before(oldest * self._hop)
        return events

    def _pick(self, block: Block, triggers: list[SensorTrigger]) -> None:
        arrivals = []
        for trigger in sorted(triggers, key=lambda t: t.row):
            earlier = (t.frame for t in self._triggers if t.row == trigger.row and t < trigger)
            if arrival := self._picker.first(block, trigger, max(earlier, default=None)):
                arrivals.append(arrival)
        if len(arrivals) >= self._settings.min_sensors:
            frame, arrivals = triggers[0].frame, self._picker.sharpened(block, arrivals)
            recent = 1 + sum(frame - group.frame < _ACTIVITY for group in self._groups)
            activity_hz = recent * self.rate_hz / (_ACTIVITY * self._hop)
            self._groups.append(self._network.group(frame, arrivals, activity_hz))

    def _is_s(self, group: Group) -> bool:
        """Whether it is the S wave of an earlier group, which then has it among its phases."""
        earlier = (g for g in self._groups if 0 < group.frame - g.frame <= self._lag)
        return any(self._network.joined(other, group) for other in earlier)

    def _solution(self, block: Block, group: Group) -> Solution:
        later = [g for g in self._groups if 0 < g.frame - group.frame <= self._lag]
        joint = [found for other in later if (found := self._network.joined(group, other))]
        stop = (later[0].frame if later else group.frame + self._lag) * self._hop
        seconds = [
            second
            for first in group.arrivals
            if first.index < stop and (second := self._picker.second(block, first, stop))
        ]
        if with_seconds := self._network.with_s(group, seconds):
            joint.append(with_seconds)
        best = max(joint, key=lambda solution: solution.strength, default=group.alone)
        return self._maker.solution(block, group, best)
