"""Templates as files that a person can read and edit."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from arrayd.config.templates import SiteTemplate, site_files
from arrayd.core.errors import InputError, Problem
from arrayd.core.files import replacing
from arrayd.formats.documents import dump_yaml, load_document

_HEADER = "# A site template for arrayd. Edit it freely: what is left out takes its default.\n"
_COMMENTS = (
    (r"^( +(?:P.|S.|Lg|Rg|I):) \{\}$", r"\1  # not measured: from the velocity model"),
    (r"^( +)(- band_hz: .*)$(?!\n\1  backazimuth)", r"\1\2  # not measured: borrows the nearest"),
    (r"^( +bounds_s_km: \[.*)$", r"\1  # 95%, along and across the path"),
    (r"^( +snr: \[.*)$", r"\1  # the median, and the factor of its scatter"),
    (r"^(hours: \{.*)$", r"\1  # local hour: percent"),
)


def write_templates(
    sites: Iterable[SiteTemplate], folder: Path, fields: Mapping[str, str] | None = None
) -> list[Path]:
    """Write one file a site. `fields` names the sites' matched-field files.

    A site that the folder has keeps its other arrays and whatever else was not learnt now, and
    its former file stays beside it as `.bak`. Nothing is written unless all can be.
    """
    existing = existing_templates(folder)
    texts = {}
    for site in sites:
        file, old = existing.get(site.site.casefold(), (folder / f"{site.site}.yaml", {}))
        if not old and file.exists():
            remedy = "rename that file, or choose another --out"
            raise InputError(Problem(f"is not the template of {site.site}", remedy, file))
        texts[file] = _template_text(
            site, old, [fields[site.site]] if fields and site.site in fields else []
        )
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in texts.items():
        if file.exists():
            if (former := file.read_bytes()) == text.encode():
                continue
            file.with_name(f"{file.name}.bak").write_bytes(former)
        # A running daemon may reload the folder at any moment, and must not see half a file.
        with replacing(file) as draft:
            draft.write_bytes(text.encode())
    return list(texts)


def _template_text(
    site: SiteTemplate, old: Mapping[str, Any] | None = None, field_files: Sequence[str] = ()
) -> str:
    """The YAML of a site, laid over the data of its former file."""
    new = _whole(site.model_dump(by_alias=True, exclude_unset=True, exclude_none=True))
    for array in new.get("arrays", {}).values():
        for phase in array["phases"].values():
            if not phase.get("bands"):
                phase.pop("bands", None)
    data = _merged(old or {}, new, field_files)
    usual = SiteTemplate.model_fields["rule"].default
    if (old or {}).get("rule", usual) == usual:
        data["rule"] = str(site.rule)
    order = [field.alias or name for name, field in SiteTemplate.model_fields.items()]
    data = {key: data[key] for key in [*order, *data] if key in data}
    made_from = data.pop("made_from")
    text = dump_yaml(data)
    text = re.sub(r"^(hours|weekdays):\n((?:  \S+: \S+\n)+)", _on_one_line, text, flags=re.M)
    for pattern, comment in _COMMENTS:
        text = re.sub(pattern, comment, text, flags=re.M)
    lines = "".join(f"  - {json.dumps(line, ensure_ascii=False)}\n" for line in made_from)
    return _HEADER + text + (f"made_from:\n{lines}" if lines else "")


def _merged(
    old: Mapping[str, Any], new: Mapping[str, Any], field_files: Sequence[str]
) -> dict[str, Any]:
    """What was learnt replaces what was there. An array with nothing measured replaces nothing."""
    former = old.get("arrays") or {}
    arrays = {
        name: array
        for name, array in new.get("arrays", {}).items()
        if name not in former or any(array["phases"].values())
    }
    prefixes = tuple(f"{name}: " for name in arrays)
    lines = _listed(old.get("made_from"))
    kept = [line for line in lines if not str(line).startswith(prefixes)]
    fresh = [line for line in new.get("made_from", ()) if line.startswith(prefixes) or not former]
    by_hand = {key: old[key] for key in old.keys() & {"rule"}}
    merged = {**old, **new, **by_hand, "arrays": former | arrays, "made_from": kept + fresh}
    if files := list(dict.fromkeys([*_listed(old.get("matched_field")), *field_files])):
        merged["matched_field"] = files
    return merged


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


def existing_templates(folder: Path) -> dict[str, tuple[Path, dict[str, Any]]]:
    """The file and the data of each site in a folder, by its id in lower case."""
    found = {}
    for file in site_files(folder) if folder.is_dir() else ():
        document = load_document(file)
        if not isinstance(document.data.get("arrays") or {}, dict):
            remedy = "mend it, or choose another --out"
            raise InputError(document.problem(("arrays",), "is not a set of arrays", remedy))
        found[str(document.data.get("site")).casefold()] = (file, document.data)
    return found


def _whole(value: Any) -> Any:
    """With 3.0 as 3, as a person writes it."""
    if isinstance(value, dict):
        return {key: _whole(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_whole(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _on_one_line(key: re.Match[str]) -> str:
    pairs = (line.strip().replace("'", "") for line in key[2].splitlines())
    return f"{key[1]}: {{{', '.join(pairs)}}}\n"
