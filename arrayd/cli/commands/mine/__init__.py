"""`arrayd mine`: yields, statistics, triggered events, hazard zones and source parameters."""

import typer

from arrayd.cli.commands.mine import seismicity, sizes

app = typer.Typer(
    name="mine", help="After the blast: yield, triggered events, sources.", no_args_is_help=True
)
app.command("yield")(sizes.yield_)
app.command()(seismicity.stats)
app.command()(seismicity.triggered)
app.command()(seismicity.zone)
app.command()(sizes.source)
app.command()(seismicity.swarm)
app.command()(sizes.pgv)
