"""The error tree. An error says where the fault is, why, and what to do about it."""

from dataclasses import dataclass
from os import PathLike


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
