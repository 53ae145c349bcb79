"""The local-network mode: triggers and onsets, their stack, picks, a location and the source."""

import math

import numpy as np

from arrayd.config.inventory import Inventory
from arrayd.config.local import LocalSettings
from arrayd.core.blocks import Block
from arrayd.core.buffer import SampleBuffer
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.solution import Solution
from arrayd.mine.network.association import NetworkAssociator
from arrayd.mine.network.onsets import OnsetFinder, SensorChannels
from arrayd.mine.network.picks import SensorPicker
from arrayd.mine.network.sensors import Network
from arrayd.mine.network.solutions import SolutionMaker
from arrayd.mine.network.sources import SOURCE_HOPS, SourceMeter
from arrayd.mine.network.stack import Stack
from arrayd.mine.network.triggers import BACKGROUND_STEPS, FRAMES, SpectralSum


class LocalNetwork:
    """Works in steps that are aligned to the epoch, so the cut of the blocks changes nothing."""

    def __init__(
        self,
        geometry: ArrayGeometry,
        rate_hz: float,
        settings: LocalSettings,
        inventory: Inventory | None = None,
    ) -> None:
        self.geometry, self.rate_hz, self._settings = geometry, rate_hz, settings
        self._network = Network(geometry, rate_hz, settings, inventory)
        self._channels = SensorChannels(geometry, rate_hz, settings)
        self._stack = Stack(self._network)
        self._detector = self._new_detector()
        self._hop = hop = self._detector.hop
        low_hz, high_hz = self._detector.band_hz
        # The detector's window is blind to longer periods, and they would slow the filters' start.
        band_hz = min(max(low_hz, rate_hz / (4 * hop)), high_hz / 2), high_hz
        self._finder = OnsetFinder(self._channels, rate_hz, band_hz, 2 * self._stack.bin / rate_hz)
        self._picker = SensorPicker(self._channels, rate_hz, self._finder.edges_hz, hop)
        self._maker = SolutionMaker(self._network, SourceMeter(self._network, self._channels, hop))
        self._associator = self._new_associator()
        span, step = self._associator.span, FRAMES * hop
        # All in samples: how much one search covers, and how far it stays behind the data.
        self._stride = math.ceil(span / 2 / step) * step
        self._wait = max(self._finder.ahead + 2 * span, span + SOURCE_HOPS * hop)
        self._keep = self._wait + self._stride + span + self._finder.run_in + SOURCE_HOPS * hop
        self._samples: SampleBuffer | None = None
        self._frame = 0

    @property
    def memory_s(self) -> float:
        background = (BACKGROUND_STEPS + 2) * FRAMES * self._hop
        return (self._keep + self._associator.history + background) / self.rate_hz

    @property
    def lookahead_s(self) -> float:
        samples = self._wait + self._stride + self._associator.span + self._hop
        return samples / self.rate_hz + self._network.longest_travel_s

    @property
    def states(self) -> dict[str, str]:
        """Of each channel, in the latest step."""
        signs = zip(self._detector.has_data, self._detector.is_alive, strict=True)
        names = ("ok" if alive else "dead" if data else "no_data" for data, alive in signs)
        return {sensor.id: name for sensor, name in zip(self.geometry.channels, names, strict=True)}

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
        held, gap = self._held(self._samples), self._wait + 2 * self._stride + self._hop
        results = self.feed(held.samples(held.stop, held.stop + gap))
        self._samples = None
        self._detector, self._associator = self._new_detector(), self._new_associator()
        return results

    def _new_detector(self) -> SpectralSum:
        channels, crossing_s = self.geometry.channels, self._network.crossing_s
        return SpectralSum(channels, self.rate_hz, self._settings, crossing_s)

    def _new_associator(self) -> NetworkAssociator:
        return NetworkAssociator(self._network, self._stack, self._picker, self._hop)

    def _held(self, samples: SampleBuffer) -> Block:
        return Block(self.geometry, self.rate_hz, samples.first, samples.view())

    def _step(self, samples: SampleBuffer) -> list[Solution]:
        hop, sensor_of, block = self._hop, self._channels.sensor_of, self._held(samples)
        first, stop = self._frame * hop, (self._frame + FRAMES) * hop
        triggers = [
            ((trigger.frame + 1) * hop, sensor_of[trigger.row])
            for trigger in self._detector.step(samples.view(first, stop + hop), self._frame)
            if trigger.row in sensor_of
        ]
        onsets = self._finder.between(block, first - self._finder.ahead, stop - self._finder.ahead)
        known = first + hop * np.flatnonzero(
            np.isfinite(samples.view(first, stop)[:, ::hop]).any(axis=0)
        )
        self._associator.add(onsets, triggers, (known[0], known[-1] + hop) if len(known) else None)
        self._frame += FRAMES
        events = []
        if stop % self._stride == 0:
            end = stop - self._wait
            events = self._associator.search(block, end - self._stride, end)
        samples.forget_before(stop - self._keep)
        return [self._maker.solution(block, event) for event in events]
