"""The files that are made from the models and records: schemas, and the settings reference."""

import json

from docs.generate import messages, settings


def generated() -> dict[str, str]:
    """Each file's text, by its path in the repository."""
    files = settings.generated()
    for kind in messages.RECORDS:
        text = json.dumps(messages.derive_schema(kind), indent=2, ensure_ascii=False)
        files[f"arrayd/publish/schemas/{kind}.json"] = f"{text}\n"
    return files
