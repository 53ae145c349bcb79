"""`arrayd confirmed`: the analysts' decisions as ground truth."""

import logging
import sys

from arrayd.cli import options
from arrayd.cli.output import print_rows


def confirmed(
    state_dir: options.StateDir, array: options.Array = None, as_json: options.Json = False
) -> None:
    """Print the arrivals of confirmed events, as the table that `calibrate` reads."""
    from arrayd.events.review import TRUTH_COLUMNS, ground_truth
    from arrayd.formats.tables import write_csv
    from arrayd.store.overview import stored_geometry
    from arrayd.store.reader import StoreReader

    with StoreReader(state_dir) as store:
        if array is not None:
            stored_geometry(store, array)  # refuses a misspelt name
        rows = list(ground_truth(store, array))
    if not rows:
        logging.getLogger(__name__).warning("no event is confirmed yet; review some on the page")
    if as_json:
        print_rows(rows, as_json)
    else:
        write_csv(sys.stdout, rows, TRUTH_COLUMNS)
