from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from arrayd.config.model import BandHz, Model
from arrayd.config.settings import load_config
from arrayd.core.errors import InputError
from arrayd.formats.documents import Name, RelativePath, check_name, dump_yaml, load_model
from arrayd.formats.yaml_tree import parse_yaml


class Part(Model):
    codes: tuple[str, ...] = ()
    band_hz: BandHz = (1.0, 2.0)
    on: bool = False


class Whole(Model):
    version: Literal[1]
    name: str = ""
    file: RelativePath | None = None
    parts: dict[Name, Part] = Field(default_factory=dict)


TEXT = "version: 1\nname: Кировский рудник\nparts:\n  NO:\n    codes: [NO, 00, 1.10, 1e3]\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "a.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_model(tmp_path / "a.yaml", Whole)

    return load


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode("cp1251"),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace("Кировский рудник", "“Кировский рудник”"),
        TEXT.replace("version: 1", "version: '1'"),
        TEXT.replace("  ", "\t"),
        f"```yaml\n---\n{TEXT}...\n```\n",
    ],
    ids=range(9),
)
def test_codes_stay_text_however_the_file_was_saved(load, content):
    assert load(content) == Whole(
        version=1, name="Кировский рудник", parts={"NO": Part(codes=("NO", "00", "1.10", "1e3"))}
    )


def test_short_forms_anchors_and_relative_paths(load, tmp_path):
    whole = load(
        "version: 1\nfile: sub\\x.csv\nparts:\n  a: &a {codes: BHZ, on: yes}\n"
        "  b: {<<: *a, band_hz: [2, 5e0]}\n  c:\n"
    )
    assert whole.file == tmp_path / "sub" / "x.csv"
    assert whole.parts["b"] == Part(codes=("BHZ",), on=True, band_hz=(2, 5))
    assert whole.parts["c"] == Part()


def test_every_fault_is_told_with_its_line_field_and_remedy(load, tmp_path):
    with pytest.raises(InputError) as refused:
        load("name: a\nname: b\nparts:\n  x/y:\n    band: 1\n  z:\n    band_hz: [5, 2]\non: true\n")
    assert str(refused.value).replace(f"{tmp_path}/", "").splitlines() == [
        "a.yaml:1: version: missing; add it",
        "a.yaml:2: name: already set on line 1; keep one",
        "a.yaml:4: parts.x/y: the name 'x/y' holds '/'; use letters, digits, spaces, - and _",
        "a.yaml:5: parts.x/y.band: unknown key; did you mean band_hz?",
        "a.yaml:7: parts.z.band_hz: 5 Hz is not below 2 Hz; write [low, high]",
        "a.yaml:8: on: unknown key; it belongs in another section, so check its indentation",
    ]


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("- a\n", "holds no settings"),
        ("parts:\n  a: 1\n\tb: 1\n", ":3: indented with a tab"),
        ("version: 1\nname: 'open\nfile: a\n", ":2: not YAML"),
        ("name: *.BHZ\n", "starts with *"),
        ("version: 1\n---\nversion: 1\n", "a second document"),
        ("name: !!python/name:os.getcwd\n", "is not read"),
        ("version: 1\nparts: {a: {band_hz: ['2,5', .nan]}}", "write a decimal point"),
        ("a: " + "[" * 40 + "]" * 40, "nested more than 32 deep"),
        ("a: " + "[" * 100_000, "nest"),
        (ALIASES, "more than 1,000,000 values"),
        ("a: &a [*a]", "names no earlier anchor"),
        ("#" * 10_000_001, "limit of 10 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_or_oversized_document_is_refused_with_its_cause(load, content, cause):
    with pytest.raises(InputError) as refused:
        load(content)
    assert cause in str(refused.value)


def test_names_of_any_script_are_kept_and_unsafe_ones_refused():
    assert check_name("Ковдор-2") == "Ковдор-2"
    assert check_name("Ga\u0308llivare") == "Gällivare"
    for unsafe in ("", "..", "a/b", "a.b", "-rf", "a\nb", "<b>", "x" * 200):
        with pytest.raises(ValueError, match="use letters"):
            check_name(unsafe)


WORDS = st.sampled_from(
    ["NO", "00", "1e3", "nULL", "~", "", "*.BHZ", "a: b", "Ж", "<<", "−1", "“a”"]
)
SCALARS = st.none() | st.booleans() | st.integers(-99, 99) | st.floats(-1e30, 1e30) | WORDS


@given(st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(WORDS, inner)))
def test_dumped_data_read_back(data):
    assert parse_yaml(dump_yaml({"data": data}), "dump")[0].plain() == {"data": data}


def test_dump_takes_models_tuples_and_numpy_values():
    text = dump_yaml({"part": Part(), "gain": np.float32(0.5)})
    assert text == "part:\n  codes: []\n  band_hz: [1.0, 2.0]\n  'on': false\ngain: 0.5\n"


def test_of_ten_thousand_unknown_keys_the_first_are_listed(tmp_path):
    (tmp_path / "a.yaml").write_text("version: 1\n" + "".join(f"k{n}: 1\n" for n in range(10_000)))
    with pytest.raises(InputError, match="more than 50 faults") as refusal:
        load_config(tmp_path / "a.yaml")
    assert [problem.line for problem in refusal.value.problems[:-1]] == list(range(2, 52))
