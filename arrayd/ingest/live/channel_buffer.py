"""One live channel's records that wait to be aligned, and how far they reach."""

from bisect import bisect_left, insort
from collections.abc import Iterator
from operator import attrgetter, itemgetter

from arrayd.core.time import DAY, NS, Time, iso, ns
from arrayd.ingest.align import REACH
from arrayd.ingest.live.leaps import CLOCKS, BufferedRecord, Leap, is_ahead, leaps
from arrayd.ingest.records import EARLIEST
from arrayd.ingest.skips import SkipCounts

_MAX_STRETCHES = 1000
_RECORD_COST = 100  # what holding a record takes beside its samples, in samples
_START, _END = attrgetter("start"), itemgetter(1)


class ChannelBuffer:
    """Keeps a channel's records in order, and counts the late, repeated and misdated ones."""

    def __init__(self, channel_id: str, start: Time | None, skips: SkipCounts) -> None:
        self.id = channel_id
        self.head = EARLIEST
        """The end of the newest record."""
        self.run_start = EARLIEST
        """Where the unbroken run that leads to `head` began."""
        self.reach = EARLIEST if start is None else start
        """Before this, every sample has come or has been given up."""
        self.confirmed_until = EARLIEST
        """The array's present as this channel last confirmed it."""
        self.longest = 0
        """Roughly, the duration of the longest recent record."""
        self.size = 0
        self.late = 0
        self.leap: Leap | None = None
        self.last_start = EARLIEST
        """Of the record that came last, be it late."""
        self.taken: list[BufferedRecord] = []
        """The records that brought something new, until the caller empties this."""
        self._start = self._gaps_told = self.reach
        self._skips = skips
        self._records: list[BufferedRecord] = []
        self._widest = 0
        self._covered: list[tuple[Time, Time]] = []
        self._last: BufferedRecord | None = None
        self._suspect: BufferedRecord | None = None
        self._off_grid_until = EARLIEST

    def add(self, record: BufferedRecord, present: Time, done: Time, now: Time) -> bool:
        """Take a record, given how far the array has been processed. Returns whether it is new."""
        self.last_start = record.start
        known, leap = max(self.head, present), self.leap
        if known == EARLIEST and not is_ahead(record.start - ns(CLOCKS.leap_s), self._start):
            known = record.start  # it follows on from where we resumed, whatever the clock says
        goes_on = leap and record.start >= leap.end - record.period and leap.is_near(record)
        if goes_on or leaps(record.start, known, now):
            return self._set_aside(record, known, done, now)
        is_new = self._add_at_its_rate(record, done)
        if leap and is_new:
            if not leap.came_back:
                detail = f"its stamps leapt to {iso(leap.start)}, and came back"
                self._skips.note("misdated", self.id, len(leap.records), detail)
            leap.came_back = True
            if record.end > leap.start + record.period:  # these are the true data of that time
                self._take_leap()
        return is_new

    def believe_leap(self, done: Time) -> bool:
        """Take the records that were set aside. Returns whether any was new."""
        return any([self._add_at_its_rate(record, done) for record in self._take_leap()])  # noqa: C419

    def _take_leap(self) -> list[BufferedRecord]:
        records, self.leap = self.leap.records if self.leap else [], None
        self.size -= sum(len(record.samples) + _RECORD_COST for record in records)
        return records

    def _set_aside(self, record: BufferedRecord, known: Time, done: Time, now: Time) -> bool:
        is_new = False
        if (leap := self.leap) and not leap.is_near(record):
            # Time has gone on from there, as it does from one event's file to the next.
            if record.start > leap.end and len(leap.records) > 1 and not leap.came_back:
                is_new = self.believe_leap(done)
            else:
                self._skips.note("misdated", self.id, len(self._take_leap()) * (not leap.came_back))
        before = len(self.leap.records) if self.leap else 0
        self.leap = self.leap or Leap(record)
        self.leap.add(record)
        self.size += (len(self.leap.records) - before) * (len(record.samples) + _RECORD_COST)
        return (self.leap.is_borne_out(known, now) and self.believe_leap(done)) or is_new

    def _add_at_its_rate(self, record: BufferedRecord, done: Time) -> bool:
        """A record that changes the rate is believed only if the next one agrees."""
        suspect, self._suspect = self._suspect, None
        if suspect and suspect.start == record.start:
            self._suspect = suspect
            return False
        if suspect and suspect.channel == record.channel:
            return self._take(suspect, done) | self._take(record, done)
        if suspect:
            self._skips.note("wrong_rate", self.id)
        if self._last and self._last.channel != record.channel and record.end > self.head:
            self._suspect = record
            return False
        return self._take(record, done)

    def settle(self, due: Time, present: Time) -> None:
        """Move `reach` on through what has come, and over the holes that began before `due`."""
        half = self._last.period // 2 if self._last else 0
        for start, end in self._covered[bisect_left(self._covered, self.reach + 1, key=_END) :]:
            if start > self.reach + half and not (self.reach < due and start <= present):
                break
            self.reach = end

    @property
    def ready(self) -> Time:
        """Before this, no sample can change, even with the interpolator looking ahead."""
        if self._last is None or self.reach <= self._start:
            return self.reach
        held_back = self.reach - (REACH + 1) * self._last.period
        return (
            held_back if held_back < self._off_grid_until else self.reach - self._last.period // 2
        )

    def between(self, start: Time, end: Time) -> Iterator[BufferedRecord]:
        low = bisect_left(self._records, start - self._widest, key=_START)
        high = bisect_left(self._records, end, key=_START)
        return (record for record in self._records[low:high] if record.end > start)

    def next_time(self, time: Time) -> Time | None:
        """The first time from `time` on that has data."""
        index = bisect_left(self._covered, time + 1, key=_END)
        return max(time, self._covered[index][0]) if index < len(self._covered) else None

    def forget(self, done: Time, margin: int) -> None:
        """Count the gaps that processing has passed, and drop the records that it is done with."""
        index = bisect_left(self._covered, self._gaps_told, key=_END)
        for start, _ in self._covered[index:]:
            if start >= done:
                break
            if start >= self._gaps_told and (self._covered[0][0] < start or self._resumed(start)):
                self._skips.note("gap", self.id)
        self._gaps_told = done
        del self._covered[: max(0, min(index, len(self._covered) - _MAX_STRETCHES))]
        count = 0
        while count < len(self._records) and self._records[count].end <= done - margin:
            self.size -= len(self._records[count].samples) + _RECORD_COST
            count += 1
        del self._records[:count]
        if not self._records:
            self._widest = 0

    def drop_newest(self, cause: str) -> None:
        if self.leap and cause == "overflow":
            self._skips.note(cause, self.id, len(self._take_leap()))
            return
        record = self._records.pop()
        self.size -= len(record.samples) + _RECORD_COST
        while self._covered and self._covered[-1][0] >= record.start:
            self._covered.pop()
        if self._covered:
            self._covered[-1] = (self._covered[-1][0], min(self._covered[-1][1], record.start))
        self._skips.note(cause, self.id)

    def _resumed(self, first: Time) -> bool:
        """Whether data that begin at `first` leave a gap after the time that we asked for."""
        return self._start > EARLIEST and first > self._start + NS

    def _take(self, record: BufferedRecord, done: Time) -> bool:
        half = record.period // 2
        if self._is_held(record):
            self._skips.note("duplicate", self.id)
            return False
        if done < record.end < self.head - DAY:  # the newest records so far were misdated
            while self._records and self._records[-1].start > record.end + DAY:
                self.drop_newest("misdated")
            self.head, self._off_grid_until = EARLIEST, EARLIEST
        is_new = not self._covers(record.start + half, record.end - half)
        low, high = max(record.start, self._start) + half, min(record.end - half, done)
        if low < high and not self._covers(low, high):
            self.late += 1
            self._skips.note("late", self.id)
        elif not is_new and record.end <= done:
            self._skips.note("duplicate", self.id)
        elif is_new and record.end < self.head:
            self._skips.note("out_of_order", self.id)
        if record.end > done - 2 * REACH * record.period:
            insort(self._records, record, key=_START)
            self.size += len(record.samples) + _RECORD_COST
            self._widest = max(self._widest, record.end - record.start)
        if is_new:
            self.taken.append(record)
            self._cover(record.start, record.end, half)
            self._advance_head(record)
        return is_new

    def _advance_head(self, record: BufferedRecord) -> None:
        if record.end > self.head:
            if record.start > self.head + record.period // 2:
                self.run_start = record.start
            self.head, self._last = record.end, record
            self.longest = max(record.end - record.start, self.longest * 63 // 64)
        if not record.on_grid:
            self._off_grid_until = max(self._off_grid_until, record.end)

    def _is_held(self, record: BufferedRecord) -> bool:
        index = bisect_left(self._records, record.start, key=_START)
        return any(
            held[:5] == record[:5] and held.samples.tobytes() == record.samples.tobytes()
            for held in self._records[index : index + 4]
        )

    def _covers(self, start: Time, end: Time) -> bool:
        index = bisect_left(self._covered, end, key=_END)
        return index < len(self._covered) and self._covered[index][0] <= start

    def _cover(self, start: Time, end: Time, half: int) -> None:
        low = high = bisect_left(self._covered, start - half, key=_END)
        while high < len(self._covered) and self._covered[high][0] <= end + half:
            start, end = min(start, self._covered[high][0]), max(end, self._covered[high][1])
            high += 1
        self._covered[low:high] = [(start, end)]
