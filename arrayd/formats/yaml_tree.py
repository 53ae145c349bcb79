"""YAML text to plain data that remembers its lines.

Plain PyYAML reads the network NO as false and the location 00 as 0, lets a second key replace the
first, and expands aliases without limit. So we build the data from its parser's events.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from arrayd.core.errors import InputError, Problem

MAX_DEPTH = 32
MAX_VALUES = 1_000_000

_INTEGER = re.compile(r"[+-]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass(slots=True)
class Node:
    line: int
    value: "dict[str, Node] | list[Node] | str | float | bool | None"
    text: str = ""
    """A scalar as it was written."""
    quoted: bool = False
    size: int = 1
    depth: int = 0

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value

    def child(self, key: str | int) -> "Node | None":
        if isinstance(self.value, dict):
            return self.value.get(str(key))
        if isinstance(self.value, list) and isinstance(key, int) and 0 <= key < len(self.value):
            return self.value[key]
        return None


def parse_yaml(text: str, path: Path) -> tuple[Node, list[Problem]]:
    """The tree, and the faults that did not stop the reading. Raises InputError for the others."""
    text = _as_typed(text)
    builder = _Builder(yaml.parse(text, _PARSER), path)
    try:
        return builder.document(), builder.problems
    except yaml.YAMLError as error:
        raise InputError(*builder.problems, _syntax_problem(error, text, path)) from None


def _as_typed(text: str) -> str:
    """Undo what editors, web pages and word processors do to YAML."""
    text = text.replace("\xa0", " ").replace("\u200b", "")
    if not re.search(r"(?m)^ +[^\s#]", text):  # among spaces, a tab's width would be in doubt
        text = re.sub(r"(?m)^\t+", lambda tabs: "    " * len(tabs[0]), text)
    text = re.sub(r"(?m)^```\w* *$", "", text)
    return re.sub(r"(?m)^([ -]*(?:[\w-]+: +)?)[“„”]([^“„”\"\\\n]*)[”“](?= *(#|$))", r'\1"\2"', text)


def _scalar(text: str) -> str | float | bool | None:
    number = text.replace("−", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number)
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[Any], path: Path) -> None:
        self._events = events
        self._path = path
        self._anchors: dict[str, Node] = {}
        self._values = 0
        self.problems: list[Problem] = []

    def document(self) -> Node:
        found = [
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        found = [node for node in found if node.value is not None]
        if len(found) > 1:
            raise self._fault(found[1].line, "a second document", "keep one in each file")
        return found[0] if found else Node(1, None)

    def _fault(self, line: int, cause: str, remedy: str) -> InputError:
        return InputError(*self.problems, Problem(cause, remedy, self._path, line))

    def _node(self, event: Any, depth: int) -> Node:
        line, before = event.start_mark.line + 1, self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"*{event.anchor} names no earlier anchor"
                raise self._fault(line, cause, "put a pattern that starts with * in quotes")
            known = self._anchors[event.anchor]
            self._count(line, known.size, depth + known.depth)
            return replace(known, line=line)
        self._count(line, 1, depth)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|map|seq)", event.tag):
            raise self._fault(line, f"the tag {event.tag} is not read", "remove it, or use quotes")
        if isinstance(event, yaml.ScalarEvent):
            quoted = bool(event.style) or str(event.tag).endswith("str")
            node = Node(line, event.value if quoted else _scalar(event.value), event.value, quoted)
        else:
            children = list(self._children(depth + 1))
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node = Node(line, children if is_list else self._mapping(children))
            node.size = self._values - before
            node.depth = 1 + max((child.depth for child in children), default=0)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _count(self, line: int, values: int, depth: int) -> None:
        self._values += values
        if depth > MAX_DEPTH:
            raise self._fault(line, f"nested more than {MAX_DEPTH} deep", "check the brackets")
        if self._values > MAX_VALUES:
            raise self._fault(line, f"more than {MAX_VALUES:,} values", "split the file")

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield self._node(event, depth)

    def _mapping(self, children: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, node in zip(children[::2], children[1::2], strict=True):
            if isinstance(key.value, dict | list):
                raise self._fault(key.line, "a key that is not text", "put it in quotes")
            if key.text == "<<" and not key.quoted:
                for source in node.value if isinstance(node.value, list) else [node]:
                    if not isinstance(source.value, dict):
                        raise self._fault(key.line, "<< needs a mapping", "write <<: *anchor")
                    merged = source.value | merged
            elif key.text in own:
                cause = f"already set on line {own[key.text].line}"
                self.problems.append(Problem(cause, "keep one", self._path, key.line, key.text))
            else:
                node.line = key.line
                own[key.text] = node
        return merged | own


def _syntax_problem(error: yaml.YAMLError, text: str, path: Path) -> Problem:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return Problem(f"not YAML: {str(error).splitlines()[0]}", "remove that character", path)
    # For an unclosed quote or bracket, or a missing colon, the fault is where the thing began.
    context = getattr(error, "context", None) or ""
    if re.search("quoted|flow|simple key", context):
        mark = getattr(error, "context_mark", None) or mark
    lines = text.split("\n")
    line = lines[min(mark.line, len(lines) - 1)]
    if re.match(r" *\t", line):
        cause, remedy = "indented with a tab, and other lines with spaces", "indent with spaces"
    else:
        cause = f"not YAML: {getattr(error, 'problem', '')} {context}".strip()
        remedy = "check the indentation, and quote text that holds ': ' or starts with * ? [ or {"
    return Problem(cause, remedy, path, mark.line + 1)
