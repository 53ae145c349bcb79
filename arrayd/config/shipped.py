"""The templates, geometry and models that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def shipped(*parts: str) -> Path:
    """A path under `configs/`, in a wheel or in a checkout."""
    checkout = _PACKAGE.parent / "configs"
    in_wheel = _PACKAGE / "_configs"
    return (in_wheel if in_wheel.is_dir() else checkout).joinpath(*parts)
