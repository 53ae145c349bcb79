"""A buffer for the most recent samples of a continuous stream."""

import numpy as np
from numpy.typing import NDArray


class SampleBuffer:
    """A 2-D array that grows along `axis`, is indexed from the epoch and forgets on request."""

    def __init__(self, past: NDArray[np.float32], stop: int, axis: int) -> None:
        """`past` holds the values that lead up to index `stop`."""
        self._axis = axis
        self._buffer = past
        self._origin = stop - past.shape[axis]
        self.first = self._origin
        self.stop = stop

    @classmethod
    def blank(cls, width: int, length: int, stop: int, axis: int) -> "SampleBuffer":
        """A buffer whose last `length` values are missing."""
        shape = (width, length) if axis else (length, width)
        return cls(np.full(shape, np.nan, np.float32), stop, axis)

    def view(self, first: int | None = None, stop: int | None = None) -> NDArray[np.float32]:
        """The values from `first` up to `stop`. Later appends never change them."""
        span = slice(
            (self.first if first is None else first) - self._origin,
            (self.stop if stop is None else stop) - self._origin,
        )
        return self._buffer[:, span] if self._axis else self._buffer[span]

    def whole(self, first: int) -> tuple[NDArray[np.float32], int]:
        """The contiguous buffer and where `first` lies in it, for a kernel that wants no view."""
        return self._buffer, first - self._origin

    def append(self, values: NDArray[np.float32]) -> None:
        self.extend(values.shape[self._axis])[...] = values

    def extend(self, added: int) -> NDArray[np.float32]:
        """Grow by so many values, and return their place for the caller to fill."""
        if self.stop + added - self._origin > self._buffer.shape[self._axis]:
            self._move(added + (self.stop - self.first) // 4)
        self.stop += added
        return self.view(self.stop - added)

    def forget_before(self, index: int) -> None:
        self.first = min(max(self.first, index), self.stop)

    def _move(self, room: int) -> None:
        kept = self.view()
        shape = list(kept.shape)
        shape[self._axis] += room
        self._buffer, self._origin = np.empty(shape, np.float32), self.first
        self.view()[...] = kept


class SampleHistory(SampleBuffer):
    """A buffer of (channels, samples) whose forgotten samples can be recalled until `release`.

    They stay in the arrays that they were written to, so a long history is never copied.
    """

    def __init__(self, channels: int, length: int, stop: int, room: int) -> None:
        """It begins as `blank` does, and takes memory for `room` samples at a time."""
        super().__init__(np.full((channels, length), np.nan, np.float32), stop, 1)
        self._room, self._start = room, stop
        self._earlier: list[tuple[int, NDArray[np.float32]]] = []

    def recall(self, first: int, stop: int) -> NDArray[np.float32] | None:
        """The samples from `first` on, up to `stop` at most. None if it does not have the first."""
        if not self._start <= first < min(stop, self.stop):
            return None
        parts, at, stop = [], first, min(stop, self.stop)
        for origin, samples in (*self._earlier, (self._origin, self.view(self._origin))):
            if at < (reached := min(stop, origin + samples.shape[1])):
                parts.append(samples[:, at - origin : reached - origin])
                at = reached
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts, axis=1, out=strided(len(self._buffer), at - first))

    def release(self, before: int) -> None:
        self._start = max(self._start, before)
        self._earlier = [(at, kept) for at, kept in self._earlier if at + kept.shape[1] > before]

    def _move(self, room: int) -> None:
        self._earlier.append((self._origin, self.view(self._origin)))
        super()._move(max(room, self._room))


def strided(channels: int, samples: int) -> NDArray[np.float32]:
    """An empty array that is typed as a cut from a longer one is, so one kernel serves both."""
    return np.empty((channels, samples + 1), np.float32)[:, :-1]
