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


def measures_motion(channel_id: str) -> bool:
    """By the SEED instrument code: not pressure, nor a clock, a mass, the weather or the like."""
    code = code_of(channel_id)
    return len(code) != 3 or code[1] not in "ABCDEFIKMOQRSTUVW"


def role_of(channel_id: str, dip_deg: float | None = None) -> Role:
    """By the dip, or without one by the SEED naming rules."""
    code = code_of(channel_id)
    if not measures_motion(channel_id):
        return "pressure" if code[1] == "D" else "other"
    if dip_deg is not None:
        return "vertical" if abs(dip_deg) > 45 else "horizontal"
    if code[-1:] in ("Z", ""):
        return "vertical"
    return "horizontal" if code[-1] in "NE12" else "other"


def is_side(channel_id: str, role: Role | None) -> bool:
    """Whether a local network seeks S on it: a horizontal, or the X or Y of a mine's geophone."""
    is_xy = measures_motion(channel_id) and code_of(channel_id).endswith(("X", "Y"))
    return role == "horizontal" or (role == "other" and is_xy)


def names_code(patterns: str | Sequence[str], channel_id: str, exactly: bool = True) -> bool:
    """Whether a pattern that picks the channel spells its code out, or else some of it."""
    code = code_of(channel_id)
    return any(
        (last == code if exactly else last.strip("*?") and fnmatchcase(code, last))
        and selects([glob], channel_id)
        for glob in split_patterns(patterns)
        if not glob.startswith("!") and (last := glob.rpartition(".")[2].upper())
    )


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
    names = (channel_id, station_of(channel_id), code_of(channel_id), channel_id.split(".")[-1])
    if channel_id.startswith("."):  # CSS has no networks, so any will do
        globs = [*globs, *(glob[glob.index(".") :] for glob in globs if glob.count(".") == 3)]
        globs += [f".{glob.split('.')[1]}" for glob in globs if glob.count(".") == 1]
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
