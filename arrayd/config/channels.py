"""What a channel's code says about it, and the patterns that pick channels."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Literal

Role = Literal["vertical", "horizontal", "pressure", "other"]


def station_of(channel_id: str) -> str:
    return channel_id.split(".")[1] if "." in channel_id else channel_id


def code_of(channel_id: str) -> str:
    """The channel code, which is empty for a sensor known by its station alone."""
    return channel_id.rpartition(".")[2].upper() if "." in channel_id else ""


def role_of(channel_id: str, dip_deg: float | None = None) -> Role:
    """By the SEED naming rules. A dip settles the components that are only numbered."""
    code = code_of(channel_id)
    instrument = code[1] if len(code) == 3 else "H"
    if instrument == "D":
        return "pressure"
    if instrument in "ABCEFIKMOQRSTUVW":  # clocks, masses, weather and the like
        return "other"
    if code[-1:] in ("N", "E"):
        return "horizontal"
    if code[-1:] in ("Z", "") or (dip_deg is not None and abs(dip_deg) > 80):
        return "vertical"
    return "horizontal" if code[-1] in "12" else "other"


def split_patterns(patterns: str | Sequence[str]) -> list[str]:
    """One pattern an item, from text or a list that may hold several between commas."""
    text = patterns if isinstance(patterns, str) else ",".join(patterns)
    return text.replace(".--.", "..").replace(",", " ").split()


def selects(patterns: str | Sequence[str], channel_id: str) -> bool:
    """Whether the globs pick a channel, or a station that is known by its code alone.

    A glob is NET.STA.LOC.CHA, its first parts, a station or a channel code. "!" excludes.
    """
    globs = split_patterns(patterns)
    wanted = [glob for glob in globs if not glob.startswith("!")] or ["*"]
    unwanted = [glob[1:] for glob in globs if glob.startswith("!")]
    if "." in channel_id:
        return _any_names(wanted, channel_id) and not _any_names(unwanted, channel_id)
    # Excluding one channel of a station does not exclude the station.
    unwanted = [g for g in unwanted if g.count(".") < 3 or g[-1] in "ZF*?"]
    return any(fnmatchcase(channel_id, _station_glob(g, "*")) for g in wanted) and not any(
        fnmatchcase(channel_id, _station_glob(g, "")) for g in unwanted
    )


def _any_names(globs: Sequence[str], channel_id: str) -> bool:
    names = (channel_id, station_of(channel_id), code_of(channel_id))
    return any(
        any(fnmatchcase(name, glob) for name in names)
        or ("." in glob and fnmatchcase(channel_id, f"{glob}.*"))
        for glob in globs
    )


def _station_glob(glob: str, if_none: str) -> str:
    """The part of a glob that speaks of the station."""
    parts = glob.split(".")
    names_channel = len(parts[-1]) <= 3 and parts[-1].endswith(("Z", "DF", "H?"))
    if names_channel and (len(parts) == 1 or (len(parts) == 2 and parts[0] == "*")):
        return if_none
    return (parts[1] if len(parts) > 1 else glob) or if_none
