import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayd.core.errors import InputError
from arrayd.core.time import parse_time
from arrayd.formats import tables
from arrayd.formats.tables import Column, read_table, write_csv

COLUMNS = [
    Column("name"),
    Column("latitude", "number", minimum=-90, maximum=90),
    Column("backazimuth_deg", "number"),
    Column("yield_t", "number", required=False),
    Column("arrival_time", "time"),
]
HEADER = "name,latitude,backazimuth_deg,yield_t,arrival_time"
TIME = "2001-10-05T03:10:08.038Z"
CLEAN = f"{HEADER}\nКировск,67.625,118.5,1250.5,{TIME}\nКовдор,-7.5,135,,{TIME}\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [
    dict(zip(HEADER.split(","), (*row, parse_time(TIME)), strict=True))
    for row in [("Кировск", 67.625, 118.5, 1250.5), ("Ковдор", -7.5, 135.0, None)]
]

FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1251": CLEAN.encode("cp1251"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": SEMICOLONS,
    "semicolons and decimal points": CLEAN.replace(",", ";"),
    "a Russian spreadsheet": f"sep=;\r\n{SEMICOLONS}".replace("1250", "1\xa0250").encode("cp1251"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "aligned by spaces": "# " + CLEAN.replace(",,", ",-,").replace(",", "   "),
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "headings in words": CLEAN.replace(
        HEADER, "NAME, Lat (°), Back Azimuth, Yield [t], Time (UTC)"
    ),
    "baz": CLEAN.replace("backazimuth_deg", "BAZ"),
    "azimuth": CLEAN.replace("backazimuth_deg", "azimuth"),
    "a title and blank rows": f"Name, latitude and time of blasts\n,,,\n{CLEAN}\n,,,,\n\n",
    "a row of units": CLEAN.replace(HEADER, f"{HEADER}\n,deg,°,t,UTC"),
    "units in cells": CLEAN.replace("1250.5", "1250.5 t").replace("118.5", "118.5°"),
    "comments and joined files": CLEAN.replace("\nКов", f'\n# a "note\n\ufeff{HEADER}\nКов'),
    "other columns": "".join(f"x,{line},\n" for line in CLEAN.splitlines()),
    "NORSAR's times": CLEAN.replace(TIME, "2001-278:03.10.08.038"),
    "degrees and minutes": CLEAN.replace("67.625", "67°37.5'N").replace("-7.5", "7 30 00 S"),
    "a minus behind": CLEAN.replace("-7.5", "7.5-"),
    "rows that sum up": f"{CLEAN}Mean,30,127,1250.5,\nИтого:,60.125,253.5,1250.5,\n",
    "a comment in another code page": CLEAN.encode() + "# 採掘場ザ\n".encode("cp932"),
    "a typeset minus, and N/A": CLEAN.replace("-7", "−7").replace(",,", ",N/A,"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    assert list(read(FORMS[form])) == ROWS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Bjørnevatn Sør-Varanger", "cp1252"),
        ("Pyhäsalmi Hääyö", "cp1252"),
        ("Þórshöfn", "cp1252"),
        ("Рудник №2 (Kola)", "cp1251"),
        ("КОВДОР", "cp1251"),
        ("Жёлтые Воды", "cp1251"),
    ],
)
def test_code_page_is_told_from_the_letters(read, name, encoding):
    assert read(f"name\n{name}\n".encode(encoding), COLUMNS[:1]).rows[0]["name"] == name


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.encode("koi8-r"), "save the file as UTF-8"),
        (CLEAN.encode("cp866"), "save the file as UTF-8"),
        (CLEAN.replace("Кировск", "Gällivare").replace("Ковдор", "K").encode("cp850"), "UTF-8"),
        (CLEAN.encode() + b"G\xe4llivare", ":4: this line is not UTF-8"),
        (f"{HEADER}\n竜沖表ザエ,1,2,3,{TIME}".encode("cp932"), ":2: not UTF-8"),
        (CLEAN.replace("Ковдор", "\x1b[1mK"), ":3: holds the control character '\\x1b'"),
        (bytes(range(256)), "not a text file"),
        (b"PK\x03\x04\x14", "save the sheet as CSV"),
        (b"", "the file is empty"),
        ("x_m,y_m\n1,2\n", "no known headings in or after 'x_m,y_m'"),
        (SEMICOLONS.replace("1250,5", "1.250"), "yield_t: '1.250' could be read in two ways"),
        (CLEAN.replace("1250.5", '"1,250"'), "write 1250 or 1.2500"),
        (CLEAN.replace("118.5", "118,5"), ":2: 6 cells under 5 headings"),
        (CLEAN.replace("yield_t", "Yield (kg)"), "seems to be in another unit"),
        (CLEAN.replace("1250.5", "1250 kg"), "is not a number"),
        (CLEAN.replace("backazimuth_deg,yield_t", "baz,azimuth"), "could be 'baz' or 'azimuth'"),
        (CLEAN.replace("latitude", "north"), ":1: latitude: no such column"),
        (CLEAN.replace("67.625", "167.625"), "not swapped"),
        (CLEAN.replace("Кировск", '"Кировск'), ":2: a quote is never closed"),
        (CLEAN.replace(TIME, "05/10/2001"), "day and month are in doubt"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_ambiguous_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError) as refused:
        read(content)
    assert cause in str(refused.value)


@pytest.mark.parametrize(
    ("column", "cells", "values"),
    [
        ("arrival_time", ["05/10/2001 03:10", "14/8/2012"], ["2001-10-05T03:10", "2012-08-14"]),
        ("arrival_time", ["05/10/2001 3:10 PM", "8/14/2012"], ["2001-05-10T15:10", "2012-08-14"]),
        ("arrival_time", ["05-10-2001", "14-08-2012"], ["2001-10-05", "2012-08-14"]),
        ("arrival_time", ["01/01/2019", "2012/08/14"], ["2019-01-01", "2012-08-14"]),
        ("yield_t", ['"1,250"', '"2,400.5"', "1.125"], [1250, 2400.5, 1.125]),
        ("yield_t", ["1.250", '"2.400,5"', '"1,125"'], [1250, 2400.5, 1.125]),
        ("name", ["1.0", "10.0"], ["1", "10"]),
        ("name", ["1.0", "1.1"], ["1.0", "1.1"]),
    ],
)
def test_other_rows_settle_what_one_cell_leaves_in_doubt(read, column, cells, values):
    table = read("\n".join([column, *cells]), [one for one in COLUMNS if one.name == column])
    values = [parse_time(value) for value in values] if column == "arrival_time" else values
    assert [row[column] for row in table] == values


def test_dates_that_disagree_on_the_order_of_day_and_month_are_refused(read):
    with pytest.raises(InputError, match="day and month are in doubt"):
        read("arrival_time\n14/08/2012\n08/14/2012\n", COLUMNS[4:])


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#ЗНАЧ!"])
def test_a_spreadsheets_error_at_the_start_of_a_row_is_not_taken_for_a_comment(read, error):
    with pytest.raises(InputError, match=":3: latitude: "):
        read(f"latitude,name\n#67,left out\n{error},A\n", COLUMNS[:2])


def test_a_row_of_totals_is_left_out_with_a_warning(read, caplog):
    assert len(read("name,latitude\nSUM,1\nB,2\nTotal,3\n", COLUMNS[:2])) == 2
    assert "table.csv:4: the row 'Total' sums up the others" in caplog.text


def test_every_unit_is_known_in_headings_and_cells(read):
    columns = [Column(name, "number") for name in ("charge_kg", "pgv_mm_s", "energy_j")]
    (row,) = read("Charge (кг),PGV [mm/s],Energy (J)\n400 kg,0.85 mm/s,12 J\n", columns)
    assert row == {"charge_kg": 400, "pgv_mm_s": 0.85, "energy_j": 12}


def test_every_bad_cell_is_told_with_its_line_and_column(read):
    with pytest.raises(InputError) as refused:
        read("title\n\n" + CLEAN.replace("118.5", "east").replace("-7.5", "").replace("135", "inf"))
    assert [(problem.line, problem.field) for problem in refused.value.problems] == [
        (4, "backazimuth_deg"),
        (5, "latitude"),
        (5, "backazimuth_deg"),
    ]


def test_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(tables.LIMIT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_table(tmp_path / "huge.csv", COLUMNS)


@given(st.text("=+-@#'\";,\t\n aЖ", min_size=1).filter(lambda text: text == text.strip()))
def test_written_text_is_never_a_formula_and_reads_back(text):
    file = io.StringIO()
    write_csv(file, [{"name": text, "latitude": -1.5}], ["name", "latitude"])
    for delimiter in ",;\t":
        cells = (
            c for row in csv.reader(io.StringIO(file.getvalue()), delimiter=delimiter) for c in row
        )
        assert not [c for c in cells if c.lstrip()[:1] in tuple("=+-@") and c != "-1.5"]
    table = tables.parse_table(file.getvalue(), "written.csv", COLUMNS[:2])
    assert list(table) == [{"name": text, "latitude": -1.5}]
