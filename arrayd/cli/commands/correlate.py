"""`arrayd correlate`: the repeats of one event."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows, progress_bar
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import iso, ns

if TYPE_CHECKING:
    from arrayd.calibrate.masters import MasterOutcome
    from arrayd.config.signatures import Master
    from arrayd.identify.correlation import Match

_COLUMNS = ("time", "correlation", "significance", "relative_magnitude", "channels", "offset_s_km")


def correlate(
    paths: options.Waveforms,
    master: Annotated[
        str,
        typer.Option("--master", metavar="T", help="The master's UTC start, or a saved .npz file."),
    ],
    length: Annotated[float | None, options.length("A new master's, in seconds.")] = None,
    band: Annotated[tuple[float, float] | None, options.band("A new master's, in Hz.")] = None,
    inventory: options.Inventory = None,
    channels: options.Channels = None,
    start: options.Start = None,
    end: options.End = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            "--threshold", metavar="Z", min=3, help="In standard deviations. By default, 6."
        ),
    ] = None,
    out: Annotated[
        Path | None, options.out("DIR", "Write the master here, for a site template.")
    ] = None,
    onset: Annotated[
        str | None, options.onset("The master's first P, if its pick is wrong.")
    ] = None,
    grow: Annotated[
        int,
        typer.Option("--grow", metavar="N", min=0, help="Also save up to N strong matches."),
    ] = 0,
    as_json: options.Json = False,
) -> None:
    """Find the repeats of a master event by waveform correlation."""
    from arrayd.api import correlate as work
    from arrayd.api.arguments import Arguments
    from arrayd.api.recording import ArrayRecording
    from arrayd.config.signatures import load_master
    from arrayd.identify.correlation import THRESHOLD

    saved = master.lower().endswith(".npz")
    _check_usage(saved, length, band, onset, out, grow)
    check = Arguments()
    low, high, first_p = (
        None if text is None else check.time(text, name)
        for text, name in ((start, "--start"), (end, "--end"), (onset, "--onset"))
    )
    least = THRESHOLD if threshold is None else check.positive(threshold, "--threshold")
    if not saved:
        time, length_s = check.time(master, "--master"), check.positive(length, "--length")
        band_hz = check.band(band, "--band")
    check.refuse()
    seed = load_master(master) if saved else None
    recording = ArrayRecording(paths, inventory, channels, (low, high), needs_places=False)
    if seed is None:
        # Files are chosen by date, and the master may lie years from the span that is searched.
        near = (time, time + ns(length_s))
        home = (
            recording
            if low is high is None
            else ArrayRecording(paths, inventory, channels, near, False)
        )
        seed = work.take_master(home, time, length_s, band_hz, first_p)
    if out:
        _announce(seed, work.save(seed, out))
    with progress_bar("Correlating") as progress:
        if out and grow:
            decisions = work.grow_masters(recording, seed, grow, least, progress)
            rows = [_decided(d, work.save(d.master, out) if d.master else None) for d in decisions]
            print_rows(rows, as_json, ("time", "correlation", "master", "saved", "reason"))
        else:
            matches = work.search(recording, {work.file_name(seed): seed}, least, progress)
            print_rows(_passed(matches), as_json, _COLUMNS)


def _check_usage(
    saved: bool, length: Any, band: Any, onset: Any, out: Path | None, grow: int
) -> None:
    given = {"--length": length, "--band": band}
    if saved:
        extra = [name for name, value in {**given, "--onset": onset}.items() if value is not None]
        problems = [Problem("a saved master has its own", "leave it out", field=n) for n in extra]
    else:
        missing = [name for name, value in given.items() if value is None]
        problems = [Problem("missing", "a new master needs it", field=name) for name in missing]
    if grow and not out:
        problems.append(Problem("it writes masters", "add --out DIR", field="--grow"))
    if problems:
        raise InputError(*problems)


def _announce(master: "Master", path: Path) -> None:
    print(f"Wrote {path}. Its first P is at {iso(master.header.onset_ns)}.", file=sys.stderr)


def _passed(matches: Iterable["Match"]) -> Iterator[dict[str, Any]]:
    screened = 0
    for match in matches:
        screened += not match.passed
        if match.passed:
            yield {name: value for name, value in asdict(match).items() if name != "passed"}
    if screened:
        print(f"f-k screened out {screened} more, from other directions.", file=sys.stderr)


def _decided(decision: "MasterOutcome", path: Path | None) -> dict[str, Any]:
    (row,) = _passed([decision.match])
    return {**row, "saved": path and str(path), "reason": decision.reason or None}
