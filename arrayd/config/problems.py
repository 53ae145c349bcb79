"""Gathering the faults in what a user gave, so that they are all told at once."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from arrayd.core.errors import InputError, Problem

T = TypeVar("T")

_LISTED = 4


class Problems(list[Problem]):
    """Lets reading go on past a fault."""

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.extend(problem for problem in error.problems if problem not in self)

    def converted(self, convert: Callable[[Any], T], value: Any, field: str) -> T | None:
        """As `converted`, but None for a value that is absent or faulty."""
        with self.gathered():
            return None if value is None else converted(convert, value, field)
        return None

    def refuse(self) -> None:
        if self:
            raise InputError(*self)


def converted(convert: Callable[[Any], T], value: Any, field: str) -> T:
    """`convert(value)`. Its ValueError, "cause; remedy", becomes a fault in `field`."""
    try:
        return convert(value)
    except InputError:
        raise
    except ValueError as error:
        cause, _, remedy = str(error).partition("; ")
        raise InputError(Problem(cause, remedy, field=field)) from None


def some_of(names: Iterable[str]) -> str:
    """The first few, for a message."""
    ordered = sorted(set(names))
    more = f" and {len(ordered) - _LISTED} more" if len(ordered) > _LISTED else ""
    return ", ".join(ordered[:_LISTED]) + more
