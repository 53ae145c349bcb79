"""The error tree. An error says where the fault is, why, and what to do about it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeVar


class ArraydError(Exception):
    """A failure that the operator can act on. The command line exits with status 1."""


@dataclass(frozen=True, slots=True)
class Problem:
    """One fault in what a user gave us."""

    cause: str
    remedy: str = ""
    file: str | PathLike[str] | None = None
    line: int | None = None
    field: str | None = None

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        text = ": ".join(str(part) for part in (place, self.field, self.cause) if part)
        return f"{text}; {self.remedy}" if self.remedy else text


class InputError(ArraydError, ValueError):
    """Bad usage or input, with every problem found. The command line exits with status 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


T = TypeVar("T")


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


def some_of(names: Iterable[str], most: int = 4) -> str:
    """The first few, for a message."""
    ordered = sorted(set(names))
    more = f" and {len(ordered) - most} more" if len(ordered) > most else ""
    return ", ".join(ordered[:most]) + more
