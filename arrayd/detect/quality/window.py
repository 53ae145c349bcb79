"""The sensor checks for one window of a recording, as a run through all of it would make them."""

import logging
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from arrayd.config.conversion import named
from arrayd.config.processing import QualitySettings
from arrayd.core.blocks import Block
from arrayd.core.records import is_fault
from arrayd.core.time import Time, ns
from arrayd.detect.quality.control import QualityControl

log = logging.getLogger(__name__)


def checked(block: Block, cut: Callable[[Time, Time], Block], window: tuple[Time, Time]) -> Block:
    """The block without its faults, with a warning that names the sensors that `window` loses.

    `cut` gives the data around the block, by which its sensors are judged. Where the checks would
    leave no direction to measure, as in data without noise, the block is returned as it is.
    """
    geometry = block.geometry
    control = QualityControl(geometry, block.rate_hz, QualitySettings())
    around = cut(block.start - ns(control.memory_s), block.end + ns(control.delay_s + 1))
    if (around.geometry, around.rate_hz) != (geometry, block.rate_hz):
        around = block
    parts = [control.clean(around.cut(around.start, window[1]))]
    states = control.states
    parts += [control.clean(around), control.flush()]
    data = np.hstack([part.data for part in parts])
    clean = Block(geometry, block.rate_hz, around.first, data).samples(block.first, block.stop)
    lost = (np.isnan(clean.cut(*window).data) & ~np.isnan(block.cut(*window).data)).any(axis=1)
    faults = defaultdict(list)
    for row in np.flatnonzero(lost):
        state = states[id := geometry.channels[row].id]
        faults[state if is_fault(state) else "a glitch or filler"].append(id)
    kept = ~lost & np.isfinite(block.cut(*window).data).any(axis=1)
    count = len(geometry.sensors)
    usable = np.count_nonzero(np.asarray(kept)[: count if count >= 3 else None]) >= 3
    for fault, ids in faults.items():
        outcome = "left out" if usable else "used, since too few sensors pass the checks"
        log.warning("%s: %s in the window, and %s", named(ids), fault, outcome)
    return clean if usable else block
