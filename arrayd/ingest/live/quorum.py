"""How far an array's live data can be processed.

The present is the time that a majority of the channels has reached. A channel that lags is waited
for until a majority has sent new data since the present passed it by the limit. So a server that
sends one channel after another loses nothing, while a dead channel holds the rest up only once.
"""

from collections.abc import Iterable, Sequence
from statistics import median_high, median_low

from arrayd.core.time import NS, Time
from arrayd.ingest.assemble import fewest_voices
from arrayd.ingest.live.channel_buffer import ChannelBuffer
from arrayd.ingest.records import EARLIEST

_LONGEST_RECORD = 3600 * NS


class Quorum:
    def __init__(self, max_lag: int) -> None:
        self.lanes: Sequence[ChannelBuffer] = ()
        self.present: Time = EARLIEST
        self.due: Time = EARLIEST
        """What is still missing before this is no longer waited for."""
        self._max_lag = max_lag

    def frontier(self, heard: Iterable[ChannelBuffer], present_before: Time) -> Time:
        """The time before which all is settled, now that these lanes have brought news."""
        for lane in heard:
            lane.witnessed = min(lane.head, present_before)
        counted = [lane for lane in self.lanes if lane.head >= self.due or lane.reach >= self.due]
        needed = max(len(counted) // 2 + 1, fewest_voices(len(self.lanes)))
        if len(counted) >= needed:
            self.present = max(self.present, sorted(lane.head for lane in counted)[-needed])
            witnessed = sorted(lane.witnessed for lane in counted)[-needed]
            slowest = min(lane.head for lane in counted)  # what all have passed needs no witness
            self.due = max(self.due, max(witnessed, slowest) - self._wait(counted))
        # Just after the whole array has had a gap, no channel is yet behind the others.
        starts = [lane.run_start for lane in self.lanes if lane.head > self.due]
        resuming = bool(starts) and median_high(starts) > self.due
        for lane in self.lanes:
            if resuming:
                lane.reach = max(lane.reach, self.due)
            lane.settle(self.due, self.present)
        waited_for = [lane.ready for lane in self.lanes if lane.reach >= self.due]
        return min([self.present, *waited_for])

    def relent(self, voices: Sequence[ChannelBuffer]) -> None:
        """Stop waiting for a majority, and go by the few channels that are sending."""
        if len(voices) >= fewest_voices(len(self.lanes)):
            self.present = max(self.present, median_low(lane.head for lane in voices))
            self.due = max(self.due, self.present - self._wait(voices))

    def begin(self) -> None:
        """Stop waiting for records from before each channel's first."""
        for lane in self.lanes:
            lane.reach = max(lane.reach, lane.next_time(EARLIEST) or EARLIEST)

    def _wait(self, lanes: Sequence[ChannelBuffer]) -> int:
        """A record is sent only when it is full, so a channel on time lags by up to its length."""
        return self._max_lag + min(max(lane.longest for lane in lanes), _LONGEST_RECORD)
