"""`arrayd results`: the stored messages."""

from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.report import Report
from arrayd.core.errors import InputError, Problem
from arrayd.core.messages import Message


def results(
    state_dir: options.StateDir,
    since: Annotated[int, options.since(least=0)] = 0,
    settings: Annotated[
        str | None,
        typer.Option(metavar="DIGEST", help="Print the settings that a provenance names instead."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Print the stored messages, in order."""
    from arrayd.formats.documents import dump_yaml
    from arrayd.store.reader import StoreReader

    with StoreReader(state_dir) as store:
        if settings is None:
            Report(as_json).print_all(store.messages(min(since, store.last_seq)))
        elif found := store.settings(settings):
            print(Message(found).to_json() if as_json else dump_yaml(found).rstrip())
        else:
            remedy = "give the provenance.settings of one of its messages"
            raise InputError(Problem(f"no settings have the digest {settings}", remedy, state_dir))
