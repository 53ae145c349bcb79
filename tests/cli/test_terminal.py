"""What a person at a terminal is told, whichever the command."""

import pytest

from arrayd.cli.report import Report
from arrayd.config.shipped import shipped
from arrayd.core.messages import to_message
from arrayd.core.time import parse_time
from tests.publish.samples import detection

WINDOW = "none.mseed --start 2019-01-01"


@pytest.mark.parametrize(
    ("time", "shown"),
    [
        ("2019-01-01T00:27:50.126Z", "2019-01-01 00:27:50.13"),
        ("2019-01-01T00:27:50.124Z", "2019-01-01 00:27:50.12"),
        ("2019-12-31T23:59:59.996Z", "2020-01-01 00:00:00.00"),
    ],
)
def test_a_time_is_rounded_to_hundredths(time, shown, capsys):
    Report(as_json=False).print(to_message(detection(0, time=parse_time(time))))
    assert capsys.readouterr().out.splitlines()[1].startswith(shown)


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        (f"fk {WINDOW} --length 0 --band 2 5", "--length"),
        (f"fk {WINDOW} --length 3 --band 5 2", "--band"),
        (f"fk {WINDOW} --length 3 --band 2 5 --max-slowness-s-km 0", "--max-slowness-s-km"),
        ("replay none.mseed --workers 0", "--workers"),
        ("replay none.mseed --end soon", "--end"),
        ("replay none.mseed --array A.B", "--array"),
        ("listen 5556 --since 3", "--since"),
        ("bulletin none --start 2020-01-01 --end 2019-01-01", "--start"),
        ("mine stats none --start 2020-01-01 --end 2019-01-01", "--start"),
    ],
)
def test_a_fault_is_told_under_the_flag_that_was_typed(cli, command, flag):
    ran = cli(*command.split())
    assert ran.status == 2 and ran.err.startswith(f"{flag}: ")


def test_init_refuses_a_source_that_the_daemon_would_refuse(cli):
    ran = cli("init", shipped("geometry", "arces.csv"), "--source", "slink://127.0.0.1")
    assert (ran.status, ran.out) == (2, "") and "is not a source" in ran.err
