"""The `arrayd` command: its subcommands, logging and exit status."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from arrayd.cli.commands import analyse, evaluate, mine, model, plot, process, results, sites, start
from arrayd.core.errors import ArraydError, InputError
from arrayd.core.kernel_cache import on_first_compile
from arrayd.core.version import __version__
from arrayd.service.compiling.helpers import compiling_ahead

# In the order of the help, which is the order in which a new user needs them.
_PANELS: dict[str, list[Callable[..., None] | typer.Typer]] = {
    "Get started": [start.demo, start.init, start.check, start.configs, start.compile],
    "Process": [process.replay, process.run, process.reprocess, process.keys],
    "Read the results": [
        results.listen,
        results.results,
        results.bulletin,
        results.serve,
        plot.app,
    ],
    "Hold them against the truth": [evaluate.evaluate, evaluate.explain],
    "Teach it your sites": [sites.calibrate, sites.score, sites.discover, sites.confirmed],
    "Study one event": [analyse.fk, analyse.locate, analyse.correlate],
    "Study a mine": [mine.app, model.app],
}
_WHOLE_ENGINE = {"demo", "replay", "run", "reprocess", "explain"}
"""The commands that need all the usual kernels, which other cores can therefore compile ahead."""

app = typer.Typer(
    help="Detect arrivals on seismic arrays, and name the source of routine mine blasts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"arrayd {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    if context.invoked_subcommand in _WHOLE_ENGINE:
        context.with_resource(compiling_ahead(_announce_compiling))
    elif context.invoked_subcommand != "compile" and sys.stderr.isatty():
        context.with_resource(on_first_compile(_announce_compiling))


def _announce_compiling() -> None:
    text = "Compiling kernels for this processor. It takes up to half a minute, and is done once."
    print(text, file=sys.stderr, flush=True)


for _panel, _commands in _PANELS.items():
    for _command in _commands:
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, rich_help_panel=_panel)
        else:
            app.command(rich_help_panel=_panel)(_command)


def main(arguments: list[str] | None = None) -> None:
    gc.set_threshold(50_000)  # numba's heap is large, and by default it is walked all the time
    atexit.register(gc.freeze)  # and several times more as Python shuts down
    for stream in (sys.stdout, sys.stderr):  # a site's name may be in any script, in any locale
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(arguments, prog_name="arrayd")
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except ArraydError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{place}{error.strerror or error}", file=sys.stderr)
        sys.exit(1)
