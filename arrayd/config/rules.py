"""A site's rule: which phases must be seen, such as `Pn and (Sn or Lg)`."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

from arrayd.core.phases import PHASES, WAVES

_TOKEN = re.compile(r'[()]|"[^"]+"\.\w+|[^\s()]+')
_MAX_TOKENS = 200  # which also bounds the depth of recursion


@dataclass(frozen=True, slots=True)
class Term:
    """A phase, or with P or S any phase of that kind, at one array or at whichever is asked."""

    array: str | None
    phase: str


@dataclass(frozen=True, slots=True)
class _Join:
    word: str
    parts: tuple["_Join | Term", ...]


@dataclass(frozen=True)
class Rule:
    """Phases joined by `and`, `or` and brackets. Raises ValueError for any other text.

    `ARCES.Pn` names an array. Phases that name none must all be seen at one array.
    """

    text: str

    def __post_init__(self) -> None:
        _ = self._tree

    def __str__(self) -> str:
        return self.text

    def holds(self, passed: Collection[tuple[str, str]]) -> bool:
        """Whether these (array, phase) pairs satisfy the rule."""
        return any(_holds(self._tree, passed, array) for array in {array for array, _ in passed})

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys(_terms(self._tree)))

    @cached_property
    def _tree(self) -> _Join | Term:
        tokens = _TOKEN.findall(self.text)[::-1]
        if len(tokens) > _MAX_TOKENS:
            raise ValueError(f"the rule has over {_MAX_TOKENS} words; shorten it")
        tree = _read_join(tokens, "or")
        if tokens:
            raise ValueError(f"{tokens[-1]!r} is out of place; join phases with `and` or `or`")
        return tree


def _holds(node: _Join | Term, passed: Collection[tuple[str, str]], array: str) -> bool:
    if isinstance(node, Term):
        phases = (node.phase, *WAVES.get(node.phase, ()))
        return any((node.array or array, phase) in passed for phase in phases)
    results = (_holds(part, passed, array) for part in node.parts)
    return all(results) if node.word == "and" else any(results)


def _terms(node: _Join | Term) -> Iterator[Term]:
    if isinstance(node, Term):
        yield node
    else:
        for part in node.parts:
            yield from _terms(part)


def _read_join(tokens: list[str], word: str) -> _Join | Term:
    """Take parts joined by `word` off the end of `tokens`. `and` binds tighter than `or`."""
    parts = []
    while True:
        parts.append(_read_join(tokens, "and") if word == "or" else _read_term(tokens))
        if not tokens or tokens[-1].lower() != word:
            return parts[0] if len(parts) == 1 else _Join(word, tuple(parts))
        tokens.pop()


def _read_term(tokens: list[str]) -> _Join | Term:
    if not tokens:
        raise ValueError("the rule ends where a phase is due; write it as Pn and (Sn or Lg)")
    token = tokens.pop()
    if token == "(":
        inner = _read_join(tokens, "or")
        if not tokens or tokens.pop() != ")":
            raise ValueError("a bracket is not closed; join phases with `and` or `or`, then add )")
        return inner
    array, _, phase = token.rpartition(".")
    if phase not in PHASES and phase not in WAVES:
        raise ValueError(
            f"{token!r} is not a phase; use {', '.join([*PHASES, *WAVES])}, as in Pn or ARCES.Pn"
        )
    return Term(array.strip('"') or None, phase)
