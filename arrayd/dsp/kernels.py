"""How every kernel is compiled: cached, free of the GIL, and with NumPy's rules for x / 0.

numba's cache notices a change in a kernel's own file, and ours also one in this file or in `simd/`.
After changing any other kernel or constant that a kernel imports, delete the `*.nbi` files.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

_SHARED_FILES = (Path(__file__), *sorted(Path(__file__).with_name("simd").glob("*.py")))
_SHARED_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SHARED_FILES))


class _KernelCache(FunctionCache):
    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        return *super()._index_key(*arguments), _SHARED_CHECKSUM


def _compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(nogil=True, error_model="numpy", **options)(function)
        dispatcher._cache = _KernelCache(function)  # what `cache=True` does, with our class
        return dispatcher

    return decorate


kernel = _compiled()
inlined = _compiled(inline="always")
"""For a step of an inner loop that takes arrays, whose reference counts a call would touch."""
reordered = _compiled(fastmath={"reassoc"})
"""For a sum that may be taken in any order, which lets it be vectorised."""
