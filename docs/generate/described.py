"""JSON Schemas in which a field's docstring is its description."""

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

Schema = dict[str, Any]


def described_schema(kind: type) -> Schema:
    """The JSON Schema of a model or dataclass, with each field's docstring as its description.

    Pydantic could read the docstrings as it makes each model, but then every command would pay
    for parsing the models' source.
    """
    return TypeAdapter(kind).json_schema(schema_generator=_Describing)


class _Describing(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> Schema:
        aliases = {name: field.alias for name, field in schema["cls"].model_fields.items()}
        texts = {
            aliases.get(name) or name: text for name, text in _docstrings(schema["cls"]).items()
        }
        return _with_texts(super().model_schema(schema), texts)

    def dataclass_schema(self, schema: Any) -> Schema:
        own = {"description": inspect.getdoc(schema["cls"])}  # which pydantic 2.12 leaves out
        return _with_texts(super().dataclass_schema(schema) | own, _docstrings(schema["cls"]))


def _with_texts(schema: Schema, texts: dict[str, str]) -> Schema:
    for name in schema["properties"].keys() & texts.keys():
        schema["properties"][name]["description"] = texts[name]
    return schema


def _docstrings(kind: type) -> dict[str, str]:
    """By field, with those that are inherited."""
    texts = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("arrayd."):
            for pair in pairwise(ast.parse(inspect.getsource(base)).body[0].body):  # type: ignore[attr-defined]
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        texts[name] = inspect.cleandoc(text)
    return texts
