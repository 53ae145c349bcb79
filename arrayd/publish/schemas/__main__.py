"""Rewrite the shipped schemas after a record has changed."""

import json

from arrayd.publish.schemas import FOLDER, RECORDS, derive_schema

for kind in RECORDS:
    text = json.dumps(derive_schema(kind), indent=2, ensure_ascii=False)
    (FOLDER / f"{kind}.json").write_text(f"{text}\n", encoding="utf-8")
