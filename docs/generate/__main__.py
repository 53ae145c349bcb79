"""`python -m docs.generate` rewrites the generated files."""

from pathlib import Path

from docs.generate import generated

for path, text in generated().items():
    (Path(__file__).resolve().parents[2] / path).write_text(text, encoding="utf-8")
