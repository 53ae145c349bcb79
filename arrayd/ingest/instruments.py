"""Counts to ground motion or pressure, as the inventory and the headers have it in each epoch."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from arrayd.config.conversion import Conversion, Rotation, conversion, named
from arrayd.config.units import COUNTS
from arrayd.core.errors import Problem
from arrayd.core.time import DAY, Time
from arrayd.dsp.calculus import differentiated, reach
from arrayd.ingest.layout import Layout
from arrayd.ingest.records import EARLIEST, LATEST
from arrayd.ingest.skips import log


class Instruments:
    """One array's conversions. Files that are opened later may add to them."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._ids = layout.ids
        self._heard: set[str] = set()
        self._describe()

    def heard(self, rows: Mapping[str, int], ids: Iterable[str]) -> None:
        """Take the channel that fills each row, and the channels that the data have shown."""
        known = self._ids, self._heard
        self._ids = tuple(sorted(rows, key=rows.__getitem__))
        self._heard = set(ids) & set(self._ids)
        if known != (self._ids, self._heard):
            self._describe()

    def edges(self, start: Time, end: Time) -> list[Time]:
        """The times after `start`, and up to `end`, at which another conversion begins."""
        if self._version != self._layout.headers.version:
            self._describe()
        return self._edges[bisect_right(self._edges, start) : bisect_right(self._edges, end)]

    def at(self, time: Time) -> Conversion:
        since = max(self.edges(EARLIEST, time), default=EARLIEST)
        if since not in self._conversions:
            epochs = [self._inventory.channel(id, since) for id in self._ids]
            # Where gains come with the waveforms, a channel has none until it is heard.
            silent = [
                row
                for row, epoch in enumerate(epochs)
                if self._version and epoch.units == COUNTS and epoch.id not in self._heard
            ]
            self._conversions[since] = conversion(self._layout.geometry, epochs, silent)
        return self._conversions[since]

    def reach_at(self, time: Time) -> int:
        """How many samples `converted` takes off each end."""
        return max(map(reach, self.at(time).derivatives.values()), default=0)

    def reach(self, since: Time = EARLIEST) -> int:
        """The most that it does from a time on."""
        times = (since, *self.edges(since, LATEST))
        return max(map(self.reach_at, times)) if self._mixed else 0

    def converted(self, data: NDArray[np.float32], rate_hz: float, at: Time) -> NDArray[np.float32]:
        """The rows of a block, from counts that it may overwrite."""
        steps = self.at(at)
        if any(gain != 1.0 for gain in steps.gains):
            data *= np.array(steps.gains, np.float32)[:, None]
        if spare := self.reach_at(at):
            wide, data = data, data[:, spare:-spare].copy()
            for row, times in steps.derivatives.items():
                unused = spare - reach(times)
                data[row] = differentiated(wide[row, unused : -unused or None], rate_hz, times)
        for rotation in steps.rotations:
            _rotate(data, rotation)
        return data

    def warn(self, start: Time, end: Time) -> None:
        """Log each problem of this time, unless it has been logged."""
        problems = [p for at in (start, *self.edges(start, end)) for p in self.at(at).problems]
        if start < end:
            problems += [*self._layout.problems, *self._uncovered(start, end)]
        for problem in problems:
            if problem not in self._layout.warned:
                self._layout.warned.add(problem)
                log.warning("%s", problem)

    def summary(self, start: Time, end: Time) -> list[tuple[object, ...]]:
        """All that bears on the samples and magnitudes of this time, to be hashed."""
        found = []
        for time in (start, *self.edges(start, end - 1)):
            steps = self.at(time)
            responses = [self._inventory.response(id, time) for id in self._ids]
            rare = [
                *(response.tables for response in responses if response and response.tables),
                *(rotation.matrix.tolist() for rotation in steps.rotations),
                *steps.derivatives.items(),
            ]
            found.append((steps.geometry, list(zip(steps.gains, responses, strict=True)), *rare))
        return found

    def _describe(self) -> None:
        self._version = self._layout.headers.version
        self._inventory = inventory = self._layout.described(self._ids)
        self._edges = sorted({time for id in self._ids for time in inventory.epoch_edges(id)})
        self._mixed = len({units for id in self._ids for units in inventory.units(id)}) > 1
        self._conversions: dict[Time, Conversion] = {}

    def _uncovered(self, start: Time, end: Time) -> list[Problem]:
        outside = [
            id
            for id in self._heard
            if (epoch := self._layout.inventory.epoch(id, start))
            if min(epoch.distance_to(start), epoch.distance_to(end)) > DAY
            if epoch == self._layout.inventory.epoch(id, end)
            and epoch.distance_to(start // 2 + end // 2)
        ]
        cause = "no epoch covers the data, so the gain and direction of another time are used"
        remedy = "fetch the inventory for their time"
        return [Problem(cause, remedy, field=named(outside))] if outside else []


def _rotate(data: NDArray[np.float32], rotation: Rotation) -> None:
    """Term by term, so that a gap in a component spoils only the rows that it is part of."""
    given = data[list(rotation.rows)]
    for row, weights in zip(rotation.rows, rotation.matrix.tolist(), strict=True):
        data[row] = sum(weight * x for weight, x in zip(weights, given, strict=True) if weight)
    if rotation.stands_alone:
        vertical = data[rotation.rows[0]]
        np.copyto(vertical, given[0], where=np.isnan(vertical))
