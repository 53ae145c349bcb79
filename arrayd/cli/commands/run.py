"""`arrayd run`: the daemon."""

from pathlib import Path
from typing import Annotated

import typer


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The config file.")],
) -> None:
    """Process live data until stopped. SIGHUP reloads the templates."""
    from arrayd.service.process import Orders, serve

    def work(orders: Orders) -> None:
        from arrayd.cli.serving import run_daemon
        from arrayd.service.preview import preview
        from arrayd.service.setup import load_daemon

        preview(config)  # whatever `arrayd check` refuses must not start
        run_daemon(*load_daemon(config), orders)

    serve(work)


def register(app: typer.Typer) -> None:
    app.command()(run)
