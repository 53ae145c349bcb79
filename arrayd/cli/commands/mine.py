"""`arrayd mine`: yields, statistics, triggered events, hazard zones and source parameters."""

import typer

from arrayd.cli import mine_blasts, mine_seismicity

app = typer.Typer(help="After the blast: yield, triggered events, sources.", no_args_is_help=True)
app.command("yield")(mine_blasts.yield_)
app.command()(mine_seismicity.stats)
app.command()(mine_seismicity.triggered)
app.command()(mine_seismicity.zone)
app.command()(mine_blasts.source)
app.command()(mine_seismicity.swarm)
app.command()(mine_blasts.pgv)


def register(root: typer.Typer) -> None:
    root.add_typer(app, name="mine")
