"""The flat files of the CSS 3.0 schema."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from arrayd.core.files import replacing
from arrayd.core.time import NS, Time, to_datetime
from arrayd.publish.bulletin.columns import ID_LIMIT, ascii_lines, code, number
from arrayd.publish.bulletin.entries import Entry
from arrayd.publish.bulletin.picks import BulletinPick

# Each column as NAME:WIDTH, and for a number .DECIMALS. Every table ends in `lddate`.
_TABLES = {
    "event": "evid:8.0 evname:15 prefor:8.0 auth:15 commid:8.0",
    "origin": "lat:9.4 lon:9.4 depth:9.4 time:17.5 orid:8.0 evid:8.0 jdate:8.0 nass:4.0 ndef:4.0"
    " ndp:4.0 grn:8.0 srn:8.0 etype:7 depdp:9.4 dtype:1 mb:7.2 mbid:8.0 ms:7.2 msid:8.0 ml:7.2"
    " mlid:8.0 algorithm:15 auth:15 commid:8.0",
    "origerr": "orid:8.0 sxx:15.4 syy:15.4 szz:15.4 stt:15.4 sxy:15.4 sxz:15.4 syz:15.4 stx:15.4"
    " sty:15.4 stz:15.4 sdobs:9.4 smajax:9.4 sminax:9.4 strike:6.2 sdepth:9.4 stime:8.2 conf:5.3"
    " commid:8.0",
    "arrival": "sta:6 time:17.5 arid:8.0 jdate:8.0 stassid:8.0 chanid:8.0 chan:8 iphase:8 stype:1"
    " deltim:6.3 azimuth:7.2 delaz:7.2 slow:7.2 delslo:7.2 ema:7.2 rect:7.3 amp:10.1 per:7.2"
    " logat:7.2 clip:1 fm:2 snr:10.2 qual:1 auth:15 commid:8.0",
    "assoc": "arid:8.0 orid:8.0 sta:6 phase:8 belief:4.2 delta:8.3 seaz:7.2 esaz:7.2 timeres:8.3"
    " timedef:1 azres:7.1 azdef:1 slores:7.2 slodef:1 emares:7.1 wgt:6.3 vmodel:15 commid:8.0",
    "netmag": "magid:8.0 net:8 orid:8.0 evid:8.0 magtype:6 nsta:8.0 magnitude:7.2 uncertainty:7.2"
    " auth:15 commid:8.0",
    "remark": "commid:8.0 lineno:8.0 remark:80",
}
_COLUMNS = {
    table: [
        (name, int(width), int(decimals) if decimals else None)
        for name, size in (column.split(":") for column in f"{columns} lddate:17.5".split())
        for width, _, decimals in [size.partition(".")]
    ]
    for table, columns in _TABLES.items()
}
_SIGNED = "lat lon depth depdp mb ms ml logat seaz esaz timeres azres slores emares magnitude"
_NULLS = dict.fromkeys(_SIGNED.split(), -999.0)
"""Other numbers are -1 when unknown, and text is a dash."""
_TYPES = {"earthquake": "eq", "quarry blast": "qb", "mining explosion": "qb"}
_SIGMAS_95 = 1.96
_IN_MEMORY_BYTES = 1 << 20

Row = tuple[str, Mapping[str, Any]]


def write_css(file: IO[str], entries: Iterable[Entry]) -> None:
    """All tables in one text, each after a line such as `# origin`."""
    with ExitStack() as stack:
        drafts: dict[str, IO[str]] = {
            table: stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, "w+"))
            for table in _TABLES
        }
        _write_rows(drafts, entries)
        for table, draft in drafts.items():
            file.write(f"# {table}\n")
            draft.seek(0)
            shutil.copyfileobj(draft, file)


def write_css_files(prefix: Path, entries: Iterable[Entry]) -> None:
    """A database: PREFIX.origin, PREFIX.arrival and so on. None is replaced until all are made."""
    with ExitStack() as replaced, ExitStack() as opened:
        drafts = {t: replaced.enter_context(replacing(Path(f"{prefix}.{t}"))) for t in _TABLES}
        _write_rows(
            {t: opened.enter_context(path.open("w")) for t, path in drafts.items()}, entries
        )


def _write_rows(files: Mapping[str, IO[str]], entries: Iterable[Entry]) -> None:
    for entry in entries:
        agency, author = entry.credit
        credit = ":".join(code(name, 15) for name in (agency, author or "arrayd") if name)
        common = {"auth": credit, "lddate": entry.date / NS}
        for table, row in _rows(entry):
            values = {**common, **row}
            cells = (_cell(values.get(column[0]), *column) for column in _COLUMNS[table])
            files[table].write(" ".join(cells) + "\n")


def _cell(value: Any, name: str, width: int, decimals: int | None) -> str:
    if decimals is None:
        return f"{value or '-':{width}.{width}}"
    text = number(value, width, decimals)
    return text if text.strip() else number(_NULLS.get(name, -1.0), width, decimals)


def _when(time: Time) -> dict[str, Any]:
    return {"time": time / NS, "jdate": int(f"{to_datetime(time):%Y%j}")}


def _rows(entry: Entry) -> Iterator[Row]:
    yield from (("arrival", _arrival(pick)) for pick in entry.picks)
    if entry.unassociated:
        return
    orid = (entry.event.seq or 0) % ID_LIMIT
    ids = {"evid": entry.number % ID_LIMIT, "orid": orid}
    name = entry.region if entry.region.isascii() else entry.event.site or ""
    name = name if name.isascii() else ""
    yield "event", {**ids, "evname": name, "prefor": orid, "commid": orid}
    yield "origin", {**ids, **_origin(entry), "commid": orid}
    if errors := _errors(entry):
        yield "origerr", {**ids, **errors}
    yield from (("assoc", {**ids, **_association(pick)}) for pick in entry.picks)
    for size, magid in zip(entry.magnitudes(), _magids(entry).values(), strict=True):
        network = code(entry.credit.agency or "", 8)
        found = {"magtype": size.kind.lower(), "nsta": size.stations, "magnitude": size.value}
        yield "netmag", {**ids, "magid": magid, "net": network, **found}
    lines = (line for text in entry.remarks_for_columns(6) for line in ascii_lines(text, 80))
    for lineno, line in enumerate(lines, 1):
        yield "remark", {"commid": orid, "lineno": lineno, "remark": line}


def _magids(entry: Entry) -> dict[str, int]:
    return {size.kind: n % ID_LIMIT for n, size in enumerate(entry.magnitudes(), entry.reading)}


def _origin(entry: Entry) -> dict[str, Any]:
    event, place, kind = entry.event, entry.place, entry.event.event_type
    magids = _magids(entry)
    return {
        "lat": place and place.latitude,
        "lon": place and place.longitude,
        "depth": entry.depth_km,
        **_when(entry.origin.origin_time),
        "nass": len(entry.picks),
        "ndef": len(entry.defining),
        "etype": kind and _TYPES.get(kind, "ex" if kind.endswith("explosion") else "o"),
        "dtype": place and ("g" if entry.depth_fixed else "f"),
        "mb": event.mb,
        "mbid": magids.get("mb"),
        "ml": event.ml,
        "mlid": magids.get("ML"),
        "algorithm": "withdrawn" if not event.exists else "site" if entry.at_site else "arrayd",
    }


def _errors(entry: Entry) -> dict[str, Any] | None:
    ellipse, covariance = entry.origin.ellipse_km, entry.covariance_km2
    if ellipse is None or covariance is None:
        return None
    time_s, depth_km = entry.origin.origin_time_error_s, entry.depth_error_km
    return {
        **dict(zip(("sxx", "syy", "sxy"), covariance, strict=True)),
        "szz": depth_km and depth_km**2,
        "stt": time_s and time_s**2,
        "sdobs": entry.rms_s,
        "smajax": ellipse.major,
        "sminax": ellipse.minor,
        "strike": ellipse.azimuth_deg,
        "sdepth": depth_km and _SIGMAS_95 * depth_km,
        "stime": time_s and _SIGMAS_95 * time_s,
        "conf": 0.95,
    }


def _arrival(pick: BulletinPick) -> dict[str, Any]:
    return {
        "sta": pick.station(6),
        **_when(pick.time),
        "arid": pick.number % ID_LIMIT,
        "chan": code(pick.channel.code, 8),
        "iphase": pick.evidence.phase,
        "deltim": pick.evidence.time_error_s,
        "azimuth": pick.backazimuth_deg,
        "delaz": pick.backazimuth_error_deg,
        "slow": pick.slowness_s_deg,
        "delslo": pick.slowness_error_s_deg,
        "amp": pick.displacement_nm,
        "per": pick.evidence.period_s,
        "snr": pick.evidence.snr,
    }


def _association(pick: BulletinPick) -> dict[str, Any]:
    return {
        "arid": pick.number % ID_LIMIT,
        "sta": pick.station(6),
        "phase": pick.evidence.phase,
        "delta": pick.distance_deg,
        "seaz": pick.source_azimuth_deg,
        "esaz": pick.azimuth_deg,
        "timeres": pick.evidence.residual_s,
        "timedef": "nd"[pick.time_defining],
        "azres": pick.backazimuth_residual_deg,
        "azdef": "nd"[pick.backazimuth_defining],
        "slodef": "nd"[pick.slowness_defining],
        "wgt": float(pick.time_defining),
    }
