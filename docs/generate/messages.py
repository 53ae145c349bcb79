"""A JSON Schema for each message, made from the records.

They allow fields that they do not list, since a later version may add some.
"""

from arrayd.core import details, records
from arrayd.core.messages import KINDS, SCHEMA, is_time, layout_of
from arrayd.publish.health import Health
from docs.generate.described import Schema, described_schema

RECORDS: dict[str, type] = {**KINDS, "health": Health}
_TIME = {
    "type": "string",
    "format": "date-time",
    "pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$",
}


def derive_schema(kind: str) -> Schema:
    whole = described_schema(RECORDS[kind])
    defined = whole.get("$defs", {})
    classes = vars(details) | vars(records)
    parts = {name: _as_sent(part, classes[name]) for name, part in defined.items()}
    own = parts.get(RECORDS[kind].__name__) or _as_sent(whole, RECORDS[kind])
    head = {"topic": {"type": "string", "pattern": rf"^{kind}\..+"}, "schema": {"const": SCHEMA}}
    stored = [name for name in ("seq", "revision", "provenance") if name in own["properties"]]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"arrayd {kind} message",
        **own,
        "properties": head | own["properties"],
        "required": [*head, *stored, *own["required"]],
        **({"$defs": parts} if parts else {}),
    }


def _as_sent(schema: Schema, record: type) -> Schema:
    """A record's schema after `core.messages.plain`."""
    for name, key, needs in layout_of(record):
        if needs == name:  # it is left out, and so never null
            field = schema["properties"][key]
            field |= field.pop("anyOf")[0]
    return {
        "description": schema["description"],
        "type": "object",
        "properties": {name: _field(name, field) for name, field in schema["properties"].items()},
        "required": [key for _, key, needs in layout_of(record) if needs is None],
    }


def _field(name: str, field: Schema) -> Schema:
    field = {key: value for key, value in field.items() if key not in ("title", "default")}
    kinds = [option.get("type") for option in field.get("anyOf", [field])]
    rest = {key: value for key, value in field.items() if key != "anyOf"}
    if kinds[0] == "integer" and is_time(name):
        return rest | _TIME | ({"type": ["string", "null"]} if "null" in kinds else {})
    if kinds[0] == "number":  # what is not finite is sent as null
        return rest | {"type": ["number", "null"]}
    return field
