"""One site at one time, put through the engine's own tests whether or not it was detected."""

from collections.abc import Callable, Sequence

from arrayd.core.blocks import Block
from arrayd.core.errors import InputError, Problem, some_of
from arrayd.core.records import Event
from arrayd.core.time import Time, iso, ns
from arrayd.engine.engine import Engine
from arrayd.service.setup import Setup

WITHIN_S = 5.0
"""How far the origin may lie from the time that is given."""
_BEFORE_S, _AFTER_S = 600.0, 600.0
"""The data that are read: the checks of sensors settle in the former."""

Cutter = Callable[[str, Time, Time], Block | None]


def blocks_round(cut: Cutter, arrays: Sequence[str], time: Time) -> list[Block]:
    """What `explain_site` needs of the arrays that have any data then."""
    blocks = (cut(name, time - ns(_BEFORE_S), time + ns(_AFTER_S)) for name in arrays)
    return [block for block in blocks if block and (block.data == block.data).any()]


def explain_site(setup: Setup | Engine, blocks: Sequence[Block], site: str, time: Time) -> Event:
    """The event of a blast at `site` with its origin near `time`, with every test that was made.

    Its `status` is "unknown" if the site would not claim it, and its `checks` then say why. Give a
    setup, or an engine that has not been fed, and one block for each array.

    Raises:
        InputError: If no template has that site, or no array with data watches it.
    """
    engine = setup if isinstance(setup, Engine) else setup.engine()
    if site not in (known := [template.site for template in engine.templates]):
        remedy = f"choose from {some_of(known)}" if known else "give its template with --templates"
        raise InputError(Problem(f"no template is of the site {site!r}", remedy, field="site"))
    if not (event := engine.explain(blocks, site, time, WITHIN_S)):
        cause = f"no array that watches {site} has data for an origin at {iso(time)}"
        raise InputError(Problem(cause, "check the time, which is the origin in UTC", field="time"))
    return event
