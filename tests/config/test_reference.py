import json
from pathlib import Path

import jsonschema
import pytest

from arrayd.config.shipped import shipped
from arrayd.formats.documents import load_document
from docs.generate import generated

ROOT = Path(__file__).resolve().parents[2]


def validator(name):
    schema = json.loads(shipped("schemas", f"{name}.schema.json").read_text("utf-8"))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_schemas_and_the_settings_page_are_current():
    stale = [path for path, text in generated().items() if (ROOT / path).read_text("utf-8") != text]
    assert not stale, "run: make generated"


@pytest.mark.parametrize(
    ("name", "files"), [("template", "templates/*.yaml"), ("velocity-model", "models/barey.yaml")]
)
def test_shipped_files_fit_their_schema(name, files):
    check, paths = validator(name), list(shipped().glob(files))
    assert paths
    for path in paths:
        check.validate(load_document(path).data)


def test_config_schema_takes_the_short_forms_and_flags_mistakes():
    check = validator("config")
    array = {"inventory": "a.csv", "channels": "NO.AR*.*.BHZ", "quality": None}
    assert check.is_valid({"version": 1, "arrays": {"A": array}, "http": 8080})
    assert not check.is_valid({"version": 1, "arrays": {"A": {"inventry": "a.csv"}}})
    assert not check.is_valid({"version": 1, "retention_days": "long"})
