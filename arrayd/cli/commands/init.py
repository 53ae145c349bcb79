"""`arrayd init`: a first config from an inventory."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.core.errors import InputError, Problem

_SOURCE = "seedlink://127.0.0.1:18000"


def init(
    inventory: options.InventoryFile,
    array: options.Array = None,
    channels: options.Channels = None,
    source: Annotated[
        str, typer.Option(metavar="URL", help="A SeedLink server, a folder or an FDSN service.")
    ] = _SOURCE,
    templates: options.Templates = None,
    out: Annotated[
        Path | None, options.out("FILE", "Write the config here, not to stdout.")
    ] = None,
) -> None:
    """Write a commented, working config for the array in an inventory."""
    from arrayd.cli.advice.starter import starter_config

    folder = out.parent if out else None
    with options.faults_by_flag("array"):
        text, doubts = starter_config(inventory, folder, array, channels, source, templates or ())
    for doubt in doubts:
        logging.getLogger(__name__).warning("%s", doubt)
    if out is None:
        print(text, end="")
        return
    if out.exists():
        raise InputError(Problem("already exists", "name a new file, or remove this one", out))
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")
    step = "For live data, set its source. " if source == _SOURCE else ""
    print(f"Wrote {out}. {step}Next: arrayd check {out}", file=sys.stderr)
