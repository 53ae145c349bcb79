"""The units in which inventories state a sensitivity, as ours."""

import re
import unicodedata

COUNTS = "counts"
MOTION = ("nm", "nm/s", "nm/s2")
"""Ground motion. A unit's place here is how often displacement is differentiated to give it."""

_GAL_NM_S2, _G_NM_S2 = 1e7, 9.80665e9
_PREFIXES = {"": 1.0, "k": 1e3, "h": 1e2, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_BASES = {
    "m": (1e9, "nm"),
    "in": (2.54e7, "nm"),
    "gal": (_GAL_NM_S2, "nm/s2"),
    "g": (_G_NM_S2, "nm/s2"),
    "pa": (1.0, "Pa"),
    "bar": (1e5, "Pa"),
}
_SPELLINGS = (
    (r"\s+-\s.*|\s\([a-z ]{4,}\)$", ""),  # SEED follows the unit with its description
    (r"\bper\b", "/"),
    (r"[\s*^()·.]", ""),
    ("microns?", "um"),
    ("micro|\N{GREEK SMALL LETTER MU}", "u"),
    ("nano", "n"),
    ("milli", "m"),
    ("centi", "c"),
    ("hecto", "h"),
    ("kilo", "k"),
    ("met(er|re)s?", "m"),
    ("inch(es)?", "in"),
    ("pascals?|n/m2", "pa"),
    ("(?<=bar)s|(?<=gal)s", ""),
    ("seconds?|secs?", "s"),
    ("squared", "2"),
    ("/?s-1$", "/s"),
    ("/?s-2$|/s/s$|/ss$", "/s2"),
    ("^counts?/(?=.)", ""),
)


def parse_units(text: str) -> tuple[float, str] | None:
    """How many of our units one of these is, and ours. None unless it is motion or pressure.

    Case is ignored, since SEED writes capitals: MPA is a millipascal.
    """
    name = unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-").strip()
    for pattern, plain in _SPELLINGS:
        name = re.sub(pattern, plain, name)
    parts = re.fullmatch(rf"([khdcmun]?)({'|'.join(_BASES)})(/s2?)?", name)
    if parts is None:
        return None
    size, units = _BASES[parts[2]]
    if parts[3] and units != "nm":
        return None
    return float(f"{_PREFIXES[parts[1]] * size:.12g}"), units + (parts[3] or "")
