"""How every kernel is compiled: cached, free of the GIL, and with NumPy's rules for x / 0.

numba's cache notices a change only in a kernel's own file. After changing one that kernels of
other files use, such as this or `lanes`, delete the `*.nbi` files.
"""

from functools import partial

from numba import njit

_compiled = partial(njit, cache=True, nogil=True, error_model="numpy")

kernel = _compiled()
inlined = _compiled(inline="always")
"""For a step of an inner loop that takes arrays, whose reference counts a call would touch."""
reordered = _compiled(fastmath={"reassoc"})
"""For a sum that may be taken in any order, which lets it be vectorised."""
