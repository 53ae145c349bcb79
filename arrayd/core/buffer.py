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
            kept = self.view()
            shape = list(kept.shape)
            shape[self._axis] += added + shape[self._axis] // 4
            self._buffer, self._origin = np.empty(shape, np.float32), self.first
            self.view()[...] = kept
        self.stop += added
        return self.view(self.stop - added)

    def forget_before(self, index: int) -> None:
        self.first = min(max(self.first, index), self.stop)
