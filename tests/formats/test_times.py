import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arrayd.core.time import NS, iso, parse_time
from arrayd.formats.times import parse_user_time


@pytest.mark.parametrize(
    "text",
    [
        "2001-10-05T03:10:08.038Z",
        "2001-10-05t03:10:08.038z",
        " 2001-10-05 03:10:08.038 ",
        "2001-10-05 3:10:08,038 UTC",
        "2001-10-05T03:10:08.038000000+00:00",
        "2001-10-05T06:10:08.038+03",
        "2001-10-04 22:40:08.038 -0430",
        "2001-10-05 05:10:08.038 UTC+2",
        "20011005T031008.038Z",
        "2001/10/5 03:10:08.038",
        "2001-10-05_03.10.08.038",
        "2001-278:03.10.08.038",
        "2001-278T03:10:08.038",
        "2001,278,03:10:08.038",
        "05.10.2001 03:10:08,038",
        "5 Oct 2001 03:10:08.038",
        "October 5, 2001 3:10:08.038 AM",
    ],
)
def test_usual_spellings_give_one_time(text):
    assert iso(parse_user_time(text)) == "2001-10-05T03:10:08.038000Z"


def test_short_forms_nanoseconds_and_the_ends_of_a_day():
    assert parse_user_time("1970-01-02") == parse_user_time("1970-01-01T24:00") == 86_400 * NS
    assert parse_user_time("1970-01-01T00:00:01.000000007") == NS + 7
    assert parse_user_time("2016-12-31T23:59:60Z") == parse_user_time("2017-01-01")
    assert parse_user_time("2001-10-05 12:30 AM") == parse_user_time("2001-10-05T00:30")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("05/10/2001 03:10", "day and month are in doubt"),
        ("37169.13", "spreadsheet"),
        ("10:08.0", "spreadsheet"),
        ("2001-366:00.00.00", "has no day 366"),
        ("2001-02-30", "is not a time"),
        ("2001-10-05T25:00", "out of range"),
        ("2001-10-05 03:10 MSK", "not an ISO 8601 time"),
        ("", "not an ISO 8601 time"),
    ],
)
def test_doubtful_time_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_user_time(text)


@given(st.integers(-(2**52), 2**53))
def test_printed_time_reads_back(microseconds):
    text = iso(microseconds * 1000)
    assert parse_user_time(text) == parse_time(text) == microseconds * 1000


@pytest.mark.parametrize(
    "text", ["2001-10-05", "2001-10-05T06:10:08.038+03:00", "2001-10-05T03:10:08.00000007Z"]
)
def test_the_strict_reader_agrees_on_iso_8601(text):
    assert parse_time(text) == parse_user_time(text)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(["0000", "9999", "12", "31", "366", "60", *"-:.T Z+,"])))
def test_fuzzed_time_is_refused_or_can_be_printed(pieces):
    with contextlib.suppress(ValueError):
        time = parse_user_time("".join(pieces))
        assert parse_user_time(iso(time)) == pytest.approx(time, abs=1000)
