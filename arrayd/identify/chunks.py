"""Cut a stream of blocks into the same overlapping chunks, however it arrives."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from arrayd.core.blocks import Block


class Chunks:
    """Chunk k holds grid indices from `k * hop - before` up to `(k + 1) * hop + after`.

    What is missing is NaN. A chunk whose own hop holds no sample is skipped.
    """

    def __init__(self, hop: int, before: int, after: int) -> None:
        self.hop, self._before, self._after = hop, before, after
        self._held: list[Block] = []
        self.next = -(2**62)
        """No chunk before this one is still to come."""

    def feed(self, block: Block) -> Iterator[tuple[int, Block]]:
        """The chunks that this block completes, with their numbers."""
        if block.data.shape[1]:
            self._held.append(block)
            yield from self._due((block.stop - self._after) // self.hop)
            if self._held and self._held[-1] is block:  # its owner may go on to change it
                first = max(block.first, self.next * self.hop - self._before)
                kept = block.samples(first, block.stop)
                self._held[-1] = replace(kept, data=kept.data.copy())

    def finish(self) -> Iterator[tuple[int, Block]]:
        if self._held:
            yield from self._due(-(-self._held[-1].stop // self.hop))

    def over(self, blocks: Iterable[Block]) -> Iterator[tuple[int, Block]]:
        """Every chunk of a stream that ends."""
        for block in blocks:
            yield from self.feed(block)
        yield from self.finish()

    def _due(self, limit: int) -> Iterator[tuple[int, Block]]:
        while self.next < limit:
            ahead = (b.first for b in self._held if b.stop > self.next * self.hop)
            number = max(self.next, next(ahead) // self.hop)
            self.next = min(number + 1, limit)
            if number < limit:
                first = number * self.hop - self._before
                chunk = self._cut(first, (number + 1) * self.hop + self._after)
                own = chunk.data[:, self._before : self._before + self.hop]
                if not (np.isnan(own[:, 0]).all() and np.isnan(own).all()):
                    yield number, chunk
            self._held = [b for b in self._held if b.stop > self.next * self.hop - self._before]

    def _cut(self, first: int, stop: int) -> Block:
        data = np.empty((len(self._held[0].data), stop - first), np.float32)
        if not any(block.first <= first and stop <= block.stop for block in self._held):
            data.fill(np.nan)
        for block in self._held:
            low, high = max(first, block.first), min(stop, block.stop)
            if low < high:
                data[:, low - first : high - first] = block.samples(low, high).data
        return replace(self._held[0], first=first, data=data)
