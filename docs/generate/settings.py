"""The editors' JSON Schemas and docs/settings.md, made from the settings models."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from arrayd.config.earth import EarthModel
from arrayd.config.settings import Config
from arrayd.config.templates import SharedPhases, SiteTemplate
from arrayd.config.velocity import VelocityModel
from docs.generate.described import Schema, described_schema

FORMATS: dict[str, tuple[str, type[BaseModel]]] = {
    "config": ("Config", Config),
    "template": ("Site template", SiteTemplate),
    "phases": ("Shared phases", SharedPhases),
    "velocity-model": ("Layered velocity model", VelocityModel),
    "earth-model": ("3-D model", EarthModel),
}

_HEAD = """\
# Settings

<!-- Made from the models in arrayd/config/ by `make generated`. -->

Every key of every YAML file. A path is relative to the file that names it, and a list of one text
may be written as that text alone. [Input files](input-files.md#yaml) has the syntax, and the
[schemas](../configs/schemas) have the bounds of each number.

An editor that uses the YAML language server completes and checks the keys if the file starts with
the line below. `arrayd init` writes it, with the path of the installed schema.

```yaml
# yaml-language-server: $schema=configs/schemas/config.schema.json
```
"""


def generated() -> dict[str, str]:
    """Each file's text, by its path in the repository."""
    files, page = {}, [_HEAD]
    homes: dict[str, str] = {}
    for name, (title, model) in FORMATS.items():
        schema = described_schema(model)
        path = f"configs/schemas/{name}.schema.json"
        dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
        files[path] = json.dumps(dialect | _as_read(schema), indent=1, ensure_ascii=False) + "\n"
        page.append(f"## {title}\n\n{_prose(schema)}".rstrip() + "\n")
        page += _sections(schema, schema.get("$defs", {}), "", homes)
    return files | {"docs/settings.md": "\n".join(page)}


def _as_read(node: Any, is_map: bool = False) -> Any:
    """The schema, widened to the short forms that our loader reads. `is_map`: keys are names."""
    if isinstance(node, list):
        return [_as_read(item) for item in node]
    if not isinstance(node, dict):  # versions of pydantic differ on 1 and 1.0
        return int(node) if isinstance(node, float) and node.is_integer() else node
    if is_map:
        return {name: _as_read(schema) for name, schema in node.items()}
    read = {
        key: value if key == "default" else _as_read(value, key in ("properties", "$defs"))
        for key, value in sorted(node.items())
        if key != "title"
    }
    item = node.get("items", {})
    if node.get("type") == "array" and item.get("type") == "string":
        read["type"] = ["array", "string"]
    elif node.get("type") == "string" and not {"enum", "const"} & set(node):
        read["type"] = ["string", "number"]
    elif node.get("type") == "object" and not node.get("required"):
        read["type"] = ["object", "null"]
    return read


def _sections(
    schema: Schema, models: Mapping[str, Schema], path: str, homes: dict[str, str]
) -> Iterator[str]:
    """A table of the model's keys, then those of each model within it that has none yet."""
    rows, inner = [], []
    required = schema.get("required", ())
    for key, field in sorted(schema["properties"].items(), key=lambda one: one[0] not in required):
        meaning = _prose(field)
        for name, suffix in _models_in(field):
            here = f"{path}{key}{suffix}"
            if name in homes:
                meaning += f" It is like {homes[name]}."
            else:
                homes[name] = f"`{here}`"
                inner.append((models[name], here))
        default = "required" if key in required else _default(field, models)
        value = f"{_kind(field)} ({default})" if default else _kind(field)
        cells = (f"`{key}`", value, meaning.strip())
        rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n")
    yield "| Key | Value (default) | Meaning |\n|---|---|---|\n" + "".join(rows)
    for model, here in inner:
        yield f"### `{here}`\n\n{_prose(model)}".rstrip() + "\n"
        yield from _sections(model, models, f"{here}.", homes)


def _models_in(field: Schema) -> Iterator[tuple[str, str]]:
    """The models that a key holds, each with the rest of the path to it."""
    if "$ref" in field:
        yield field["$ref"].rpartition("/")[2], ""
    for option in field.get("anyOf", ()):
        yield from _models_in(option)
    for key, step in (("items", "[]"), ("additionalProperties", ".NAME")):
        if isinstance(field.get(key), dict):
            yield from ((name, step + rest) for name, rest in _models_in(field[key]))


def _kind(field: Schema) -> str:
    if "$ref" in field:
        return "section"
    if "anyOf" in field:
        options = (_kind(option) for option in field["anyOf"] if option.get("type") != "null")
        return ", or ".join(dict.fromkeys(options))
    if choices := field.get("enum") or ([field["const"]] if "const" in field else None):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "prefixItems" in field:
        return f"[{', '.join(map(_kind, field['prefixItems']))}]"
    if field.get("type") == "array":
        return f"[{_kind(field.get('items', {}))}, ...]"
    if isinstance(field.get("additionalProperties"), dict):
        return f"mapping to {_kind(field['additionalProperties'])}"
    kind: str = "path" if field.get("format") == "path" else field.get("type", "anything")
    return "text" if kind == "string" else kind


def _default(field: Schema, models: Mapping[str, Schema]) -> str:
    value = field.get("default")
    if isinstance(value, dict):  # a section: only what its own table does not say
        own = [models[name]["properties"] for name, rest in _models_in(field) if not rest]
        usual = {key: one.get("default") for keys in own for key, one in keys.items()}
        value = {k: v for k, v in value.items() if v not in (usual.get(k), [], {})}
    if value in (None, [], {}):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _prose(schema: Schema) -> str:
    return " ".join(schema.get("description", "").split())
