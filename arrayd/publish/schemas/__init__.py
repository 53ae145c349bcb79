"""The JSON Schema of each message. `make generated` writes them from the records."""

import json
from pathlib import Path
from typing import Any


def load_schema(kind: str) -> dict[str, Any]:
    """The schema of "detection", "signal", "event", "alert" or "health"."""
    return dict(json.loads(Path(__file__).with_name(f"{kind}.json").read_bytes()))
