"""A JSON Schema for each message, made from the records. `python -m` this package to rewrite them.

They allow fields that they do not list, since a later version may add some.
"""

import json
from pathlib import Path

from arrayd.config.model import Schema, described_schema
from arrayd.core.messages import SCHEMA
from arrayd.core.records import Alert, Detection, Event
from arrayd.publish.health import Health

FOLDER = Path(__file__).parent
RECORDS: dict[str, type] = {
    "detection": Detection,
    "event": Event,
    "alert": Alert,
    "health": Health,
}


_TIME = {
    "type": "string",
    "format": "date-time",
    "pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$",
}
_SEQ = {"type": "integer", "minimum": 1, "description": "Counts a store's messages, on all topics."}
_REVISION = {"type": "integer", "minimum": 1, "description": "A later one of an id replaces this."}
_PROVENANCE = {
    "type": "object",
    "properties": {
        "version": {"type": "string", "description": "Of arrayd."},
        "settings": {"type": "string", "description": "A digest of the settings and templates."},
        "simulated": {"const": True, "description": "Present if an array's data are simulated."},
    },
    "required": ["version", "settings"],
}
_REVIEW = {"type": ["object", "null"], "description": "An analyst's decision."}


def load_schema(kind: str) -> Schema:
    """The shipped schema of "detection", "event", "alert" or "health"."""
    schema: Schema = json.loads((FOLDER / f"{kind}.json").read_text(encoding="utf-8"))
    return schema


def derive_schema(kind: str) -> Schema:
    whole = described_schema(RECORDS[kind])
    own = _as_sent(whole)
    parts = {name: _as_sent(part) for name, part in whole.get("$defs", {}).items()}
    properties: Schema = {
        "topic": {"type": "string", "pattern": rf"^{kind}\..+"},
        "schema": {"const": SCHEMA},
        **own["properties"],
    }
    if kind != "health":
        properties |= {"seq": _SEQ, "provenance": _PROVENANCE}
    if kind in ("event", "alert"):
        properties["revision"] = _REVISION
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"arrayd {kind} message",
        **own,
        "properties": properties | ({"review": _REVIEW} if kind == "event" else {}),
        "required": list(properties),
        **({"$defs": parts} if parts else {}),
    }


def _as_sent(schema: Schema) -> Schema:
    """A record's schema after `core.messages.plain`, which writes every field."""
    properties = {name: _field(name, field) for name, field in schema["properties"].items()}
    return {
        "description": schema["description"],
        "type": "object",
        "properties": properties,
        "required": list(properties),
    }


def _field(name: str, field: Schema) -> Schema:
    field = {key: value for key, value in field.items() if key not in ("title", "default")}
    kinds = [option.get("type") for option in field.get("anyOf", [field])]
    rest = {key: value for key, value in field.items() if key != "anyOf"}
    if kinds[0] == "integer" and (name in ("time", "until") or name.endswith("_time")):
        return rest | _TIME | ({"type": ["string", "null"]} if "null" in kinds else {})
    if kinds[0] == "number":  # what is not finite is sent as null
        return rest | {"type": ["number", "null"]}
    return field
