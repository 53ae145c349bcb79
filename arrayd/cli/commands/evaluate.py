"""The commands that hold results against the truth, and say why a site was missed."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows, save_figure
from arrayd.core.errors import InputError, Problem
from arrayd.core.time import END_OF_TIME


def evaluate(
    state_dir: options.StateDir,
    reference: Annotated[
        Path,
        typer.Option(metavar="BULLETIN", help="A bulletin in any format, or another state folder."),
    ],
    report: Annotated[
        Path | None,
        options.out("FILE", "Write a report as one HTML file."),
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    as_json: options.Json = False,
) -> None:
    """Hold a run against a reference bulletin, or against another run."""
    from arrayd.evaluate import report as reports
    from arrayd.evaluate.comparison import compare
    from arrayd.evaluate.scores import summary
    from arrayd.service.workbench.settings import StoredSettings
    from arrayd.store.reader import StoreReader

    first, last = options.span(start, end)
    with StoreReader(state_dir) as store:
        times = StoredSettings.of(store).times
    span = -END_OF_TIME if first is None else first, END_OF_TIME if last is None else last
    found = compare(state_dir, reference, times, *span)
    if report:
        report.parent.mkdir(parents=True, exist_ok=True)
        report.write_text(reports.html(found), encoding="utf-8")
    if as_json:
        rows = (dataclasses.asdict(r) for r in found.rows if r.differs or not found.of_two_runs)
        print_rows([*rows, summary(found.rows) | {"simulated": found.simulated}], as_json)
        return
    for title, table in reports.tables(found).items():
        print(title)
        print_rows(table, as_json)
        print()
    print(reports.headline(found))


def explain(
    site: Annotated[str, typer.Option("--site", metavar="SITE", help="The template's site.")],
    time: Annotated[
        str, typer.Option("--time", metavar="T", help="The origin in UTC, to about 5 s.")
    ],
    paths: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PATH]...", help="Files, folders, globs or an SDS root."),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option("--state", metavar="DIR", help="Take the settings and data of this store."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take arrays, templates and processing.")
    ] = None,
    inventory: options.Inventory = None,
    array: options.Array = None,
    templates: options.Templates = None,
    channels: options.Channels = None,
    sheet: Annotated[
        Path | None,
        typer.Option(
            "--plot",
            metavar="FILE",
            help="Draw the event sheet: a .png, .svg or .pdf file.",
            callback=options.figure_name,
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Test one site at one time, detected or not, and print every test."""
    from arrayd.cli.report import Report
    from arrayd.core.messages import to_message
    from arrayd.service import explain as service

    origin = options.time_option(time, "--time")
    with options.faults_by_flag("array", "site", "time"):
        if state:
            engine, blocks = service.of_store(state, origin, paths or (), inventory, templates)
        elif paths:
            given = config, inventory, templates or None, array, channels
            engine, blocks = service.of_archive(paths, origin, *given)
        else:
            raise InputError(Problem("there are no waveforms", "give PATH, or --state DIR"))
        event = service.explain_site(engine, blocks, site, origin)
    if sheet:
        from arrayd.plot.event_sheet import event_sheet

        save_figure(event_sheet(event, {(b.geometry.name, False): b for b in blocks}), sheet)
    Report(as_json).print(to_message(event))
