"""`arrayd discover`: drafts of templates for repeating sources that have none."""

import statistics
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arrayd.cli import options
from arrayd.cli.output import print_rows

if TYPE_CHECKING:
    from arrayd.calibrate.discover import Draft
    from arrayd.core.geometry import Place


def discover(
    state_dir: options.StateDir,
    inventory: options.Inventory,
    array: options.Array,
    out: Annotated[Path | None, options.out("DIR", "Write a draft of each here.")] = None,
    min_events: Annotated[
        int, typer.Option(metavar="N", min=2, help="The fewest that make a source.")
    ] = 3,
    channels: options.Channels = None,
    model: options.Model = "barey",
    as_json: options.Json = False,
) -> None:
    """Find repeating sources among the events that no site claims."""
    from arrayd.calibrate.discover import clusters, drafts, signals
    from arrayd.calibrate.truth import Viewpoint
    from arrayd.calibrate.write import existing_templates, write_templates
    from arrayd.config.inventory import read_inventory
    from arrayd.store.reader import StoreReader

    assert inventory is not None and array is not None  # typer requires both
    geometry = read_inventory(inventory).array(array, [channels] if channels else None)
    view = Viewpoint.of(array, geometry.reference, model)
    with StoreReader(state_dir) as store:
        found = list(signals(store.latest("event", status="unknown"), array))
    # A draft that someone has named or edited is never written over.
    taken = existing_templates(out) if out else {}
    names = {*taken, *(file.stem for file, _ in taken.values())}
    drafted = list(drafts(clusters(found, min_events), view, names))
    if out and drafted:
        write_templates([draft.site for draft in drafted], out)
    if drafted:
        print_rows((_row(draft, view.place) for draft in drafted), as_json)
    summary = f"{len(found)} unknown events have a P and an S at {array}. Sources: {len(drafted)}."
    print(summary + f" Their drafts are in {out}." * bool(out and drafted), file=sys.stderr)


def _row(draft: "Draft", array: "Place") -> dict[str, Any]:
    distance_km, backazimuth_deg = array.path_to(draft.site.place)
    times = [signal.event.origin_time for signal in draft.signals]
    return {
        "site": draft.site.site,
        "events": len(times),
        "latitude": draft.site.latitude,
        "longitude": draft.site.longitude,
        "distance_km": round(distance_km),
        "backazimuth_deg": round(backazimuth_deg, 1),
        "s_minus_p_s": round(statistics.median(signal.lag_s for signal in draft.signals), 1),
        "first_time": min(times),
        "last_time": max(times),
    }
