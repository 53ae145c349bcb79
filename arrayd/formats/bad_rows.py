"""Whether a faulty row refuses its table, or is left out with a warning."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from os import PathLike
from pathlib import Path

from arrayd.core.errors import InputError, Problem

log = logging.getLogger(__name__)

FLAG = "--skip-bad-rows"
CSS_TABLES = (".origin", ".event", ".netmag", ".assoc", ".arrival", ".origerr")
_OFFERED: ContextVar[tuple[frozenset[Path], bool]] = ContextVar(
    "offered", default=(frozenset(), False)
)


@contextmanager
def offer_skipping(paths: Iterable[Path], skip: bool) -> Iterator[None]:
    """While these files are read, their faulty rows are skipped, or else the refusal says how."""
    token = _OFFERED.set((frozenset(paths), skip))
    try:
        yield
    finally:
        _OFFERED.reset(token)


def skips(file: str | PathLike[str] | None) -> bool:
    return _OFFERED.get()[1] and _is_offered(file)


def _is_offered(file: str | PathLike[str] | None) -> bool:
    """A bulletin in CSS is several tables, which are named by their folder or their prefix."""
    path = Path(file or "")
    of_css = path.suffix.lower() in CSS_TABLES
    stems = {path.parent, path.with_suffix("")} if of_css else set()
    return any(one == path or {one, one.parent / one.stem} & stems for one in _OFFERED.get()[0])


def bad_lines(problems: Sequence[Problem]) -> set[int | None]:
    """The lines to leave out, each with a warning. Raises InputError unless they may be skipped."""
    if not all(skips(problem.file) for problem in problems):
        offered = all(_is_offered(problem.file) for problem in problems)
        hint = Problem(f"to go on without such rows, add {FLAG}")
        raise InputError(*problems, *[hint][:offered])
    for problem in problems:
        log.warning("%s", replace(problem, remedy="the row is skipped"))
    return {problem.line for problem in problems}
