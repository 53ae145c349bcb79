"""A seismic-array processor that names the source of routine mine blasts.

The names here are the whole public Python interface. They load on first use, so that importing
the package costs nothing.
"""

import importlib
from typing import Any

from arrayd.core.errors import ArraydError, InputError
from arrayd.core.kernel_cache import ensure_kernel_cache as _ensure_kernel_cache
from arrayd.core.version import __version__

_ensure_kernel_cache()

_HOMES = {
    "catalog": "arrayd.api.stored",
    "fk": "arrayd.api.fk",
    "fk_scan": "arrayd.api.fk",
    "pick": "arrayd.api.pick",
    "replay": "arrayd.api.replay",
    "subscribe": "arrayd.publish.subscriber",
    "waveforms": "arrayd.api.stored",
}

__all__ = ["ArraydError", "InputError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'arrayd' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
