import pytest

from benchmarks.khibiny import blast_at, mines


@pytest.mark.parametrize("number", range(5))
def test_apatity_tells_the_khibiny_mines_apart(number):
    site = mines()[number]
    event, alerts = blast_at(site, 20 + number)
    assert event.candidates[site.site] > 0.3
    assert all(site.site in (alert.candidates or [alert.site]) for alert in alerts)
