"""YAML files to validated models, with every fault's line, field and remedy."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import yaml
from pydantic import AfterValidator, BaseModel, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails, to_jsonable_python

from arrayd.core.errors import InputError, Problem
from arrayd.formats.text import MB, read_text
from arrayd.formats.yaml_tree import Node, parse_yaml

LIMIT_BYTES = 10 * MB
MAX_FAULTS = 50

M = TypeVar("M", bound=BaseModel)
Keys = Sequence[str | int]


def path_from(folder: str | Path, written: str | Path) -> Path:
    """What a path means in a file that lies in `folder`."""
    path = Path(str(written).replace("\\", "/"))
    return Path(folder, path.expanduser() if path.parts[:1] == ("~",) else path)


def beside_the_file(written: str | Path, info: ValidationInfo) -> Path:
    if "\0" in str(written):
        raise ValueError("a path cannot hold a zero byte; remove it")
    return path_from((info.context or {}).get("folder", ""), written)


def check_name(text: str) -> str:
    """`text` with its letters composed, if it is safe in a topic and a file name."""
    name = unicodedata.normalize("NFC", text.strip())
    odd = [c for c in name if c not in " _-" and unicodedata.category(c)[0] not in "LMN"]
    if odd or not name[:1].isalnum() or len(name.encode()) > 128:
        cause = f"holds {odd[0]!r}" if odd else "is empty, too long, or starts with a sign"
        raise ValueError(f"the name {text[:40]!r} {cause}; use letters, digits, spaces, - and _")
    return name


RelativePath = Annotated[Path, AfterValidator(beside_the_file)]
"""A path that is relative to the file that names it."""

Name = Annotated[str, AfterValidator(check_name)]
"""Text in any script that is safe in a topic and a file name."""


@dataclass(frozen=True)
class Document:
    """A YAML file that has been read but not yet validated."""

    path: Path
    data: Any
    """Plain dicts, lists and scalars. Keys are always text."""
    _root: Node
    _problems: tuple[Problem, ...] = ()

    def problem(self, keys: Keys, cause: str, remedy: str = "") -> Problem:
        """A fault at `keys`, on the line of the deepest of them that the file has."""
        field = ".".join(map(str, keys)) or None
        return Problem(cause, remedy, self.path, self._find(keys)[0].line, field)

    def validate(self, model: type[M], context: Mapping[str, Any] | None = None) -> M:
        """Raises InputError with every fault. Validators get `context`, and "folder" in it."""
        context = {"folder": self.path.absolute().parent, **(context or {})}
        while True:
            try:
                result = model.model_validate(self.data, context=context)
            except ValidationError as error:
                details = error.errors(include_url=False)
                if sum(self._mend(detail) for detail in details):
                    continue
                raise self._refusal(self._explain(details, model)) from None
            if self._problems:
                raise self._refusal(())
            return result

    def _refusal(self, more: Iterable[Problem]) -> InputError:
        found = list(islice(chain(self._problems, more), MAX_FAULTS + 1))
        listed = sorted(found[:MAX_FAULTS], key=lambda problem: problem.line or 0)
        if len(found) > MAX_FAULTS:
            cause = f"has more than {MAX_FAULTS} faults"
            listed.append(Problem(cause, "check that it is the right file", self.path))
        return InputError(*listed)

    def _find(self, keys: Keys) -> tuple[Node, list[str | int]]:
        """The deepest node, and the keys to it. Pydantic mixes names of types into its keys."""
        node, found = self._root, []
        for key in keys:
            if child := node.child(key):
                node = child
                found.append(key)
        return node, found

    def _mend(self, detail: ErrorDetails) -> bool:
        """Settle what only the model can: whether 1.10 is text, or one item a list of one."""
        node, keys = self._find(detail["loc"])
        parent = self.data
        try:
            for key in keys[:-1]:
                parent = parent[key]
            value = parent[keys[-1]]
        except (LookupError, TypeError):
            return False
        if value != detail["input"] or keys[-1] != detail["loc"][-1]:
            return False
        kind = detail["type"]
        if kind in ("string_type", "path_type") and isinstance(value, int | float) and node.text:
            parent[keys[-1]] = node.text
        elif kind == "literal_error" and isinstance(value, str) and re.fullmatch("[1-9]", value):
            parent[keys[-1]] = int(value)
        elif kind in ("tuple_type", "list_type") and isinstance(value, str):
            parent[keys[-1]] = [value]
        elif kind in ("model_type", "dict_type") and value is None:
            parent[keys[-1]] = {}  # a section whose every line is commented out
        else:
            return False
        return True

    def _explain(self, details: list[ErrorDetails], model: type[BaseModel]) -> Iterator[Problem]:
        places = [self._keys_of(detail) for detail in details]
        inner = {keys[:depth] for keys in places for depth in range(len(keys))}
        told = set()
        for detail, keys in zip(details, places, strict=True):
            error = detail.get("ctx", {}).get("error")
            if isinstance(error, InputError):
                for p in error.problems:
                    within = (*keys, *(p.field.split(".") if p.field else ()))
                    yield p if p.file else self.problem(within, p.cause, p.remedy)
            elif detail["loc"][-1:] == ("[key]",):
                yield self.problem(keys, *_describe(detail))
            elif keys not in told and keys not in inner:  # a union fails once for each member
                told.add(keys)
                if detail["type"] == "extra_forbidden":
                    siblings = self._find(keys[:-1])[0].value
                    yield self.problem(keys, "unknown key", _suggest(keys[-1], siblings, model))
                else:
                    yield self.problem(keys, *_describe(detail))

    def _keys_of(self, detail: ErrorDetails) -> tuple[str | int, ...]:
        if detail["type"] in ("missing", "extra_forbidden"):
            return (*self._find(detail["loc"][:-1])[1], detail["loc"][-1])
        return tuple(self._find(detail["loc"])[1])


def load_document(path: str | PathLike[str]) -> Document:
    root, problems = parse_yaml(read_text(path, LIMIT_BYTES), Path(path))
    if not isinstance(root.value, dict):
        cause = "the file is empty" if root.value is None else "holds no settings"
        raise InputError(Problem(cause, "write lines of `key: value`", path, root.line))
    return Document(Path(path), root.plain(), root, tuple(problems))


def load_model(path: str | PathLike[str], model: type[M]) -> M:
    return load_document(path).validate(model)


_WANTED = {
    "float": "a number",
    "finite": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "a path",
    "tuple": "a list, as in [a, b]",
    "list": "a list, as in [a, b]",
    "dict": "indented lines of `key: value`",
    "model": "indented lines of `key: value`",
}


def _describe(detail: ErrorDetails) -> tuple[str, str]:
    kind, value, message = detail["type"], detail["input"], detail["msg"]
    if kind == "missing":
        return "missing", "add it"
    if kind in ("value_error", "assertion_error"):
        cause, _, remedy = message.split(", ", 1)[-1].partition("; ")
        return cause, remedy
    shown = "an empty value" if value is None else repr(value)[:60]
    if kind.startswith("float") and re.fullmatch(r"-?\d+,\d+", str(value)):
        return f"{shown} is not a number", "write a decimal point, and no commas"
    if kind.endswith(("_type", "_parsing", "_number")) and kind.split("_")[0] in _WANTED:
        return f"{shown} does not fit here", f"write {_WANTED[kind.split('_')[0]]}"
    message = re.sub(r"^\w+ should", "it should", message).replace(" after validation", "")
    return f"{shown} is not allowed", message


def _suggest(key: str | int, siblings: Any, model: type[BaseModel]) -> str:
    """The key that was likely meant, from the section that best fits the keys beside it."""
    given = set(siblings) if isinstance(siblings, dict) else set()
    sections = [
        [field.alias or name for name, field in section.model_fields.items()]
        for section in models_within(model)
    ]
    most = max(len(given.intersection(names)) for names in sections)
    fitting = [names for names in sections if len(given.intersection(names)) == most]
    known = [name for names in fitting for name in names if name not in given]
    word = re.sub(r"[ -]", "_", str(key).lower())
    close = [name for name in known if name.startswith(f"{word}_")]
    if close := close or difflib.get_close_matches(word, known, 1, 0.7):
        return f"did you mean {close[0]}?"
    if any(key in names for names in sections):
        return "it belongs in another section, so check its indentation"
    return f"remove it, or use one of {', '.join(known)}" if len(fitting) == 1 else "remove it"


def models_within(model: type[BaseModel]) -> list[type[BaseModel]]:
    """`model` and every model that its fields hold, outermost first."""
    found: list[type[BaseModel]] = []
    waiting: list[Any] = [model]
    for kind in waiting:
        if get_args(kind):
            waiting += get_args(kind)
        elif isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in found:
            found.append(kind)
            waiting += [field.annotation for field in kind.model_fields.values()]
    return found


class _Dumper(yaml.SafeDumper):
    """Writes as a person would: lists indented, and those of scalars on one line."""

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        flat = not any(isinstance(item, dict | list) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # PyYAML follows YAML 1.1, to which 1e3 and nULL are text.
        doubtful = re.fullmatch(r"[-+−.\d][-+.\deE]*|null|true|false|[“„”].*", data, re.I)
        return self.represent_scalar("tag:yaml.org,2002:str", data, "'" if doubtful else None)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


def dump_yaml(data: Any) -> str:
    """YAML that reads back as `data`, which may hold models, tuples, paths and NumPy values."""
    plain = to_jsonable_python(data, by_alias=True, fallback=lambda value: value.tolist())
    return yaml.dump(plain, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
