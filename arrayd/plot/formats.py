"""File formats of figures, and times and places as text. It alone here needs no matplotlib."""

from pathlib import Path

from arrayd.core.errors import InputError, Problem
from arrayd.core.geometry import Place
from arrayd.core.records import DistantSource
from arrayd.core.time import NS, Time, iso

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}


def figure_format(path: Path) -> str:
    """The format that a file's name asks for. Call it before long work, to refuse early."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in MEDIA_TYPES:
        raise InputError(Problem("not a figure's name", "end it in .png, .svg or .pdf", path))
    return suffix


def utc(time: Time, places: int = 1) -> str:
    rounded = iso(time + NS // 10**places // 2)
    return rounded[: 20 + places if places else 19].replace("T", " ")


def degrees_text(degrees: float, sides: str, form: str = ".3f") -> str:
    """`sides` is "NS" or "EW"."""
    return f"{abs(degrees):{form}}°{sides[int(degrees < 0)]}"


def place_text(place: Place) -> str:
    return f"{degrees_text(place.latitude, 'NS')} {degrees_text(place.longitude, 'EW')}"


def source_text(source: DistantSource) -> str:
    """A teleseism's region, in words."""
    near_deg, far_deg = source.distance_range_deg
    depth = "" if source.depth_km is None else f", {source.depth_km:.0f} km deep"
    return (
        f"about {place_text(source.place)}{depth}, {near_deg:.0f}–{far_deg:.0f}° from"
        f" {source.array}, 95% within {source.ellipse_km.major:,.0f} by"
        f" {source.ellipse_km.minor:,.0f} km"
    )
