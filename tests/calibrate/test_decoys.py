"""Simulated blasts in a site's direction, with its slowness bias, through the whole engine."""

from itertools import product

from benchmarks.templates import trials


def test_blast_60_km_nearer_or_farther_is_not_identified_as_the_site():
    sites = ("kiruna", "malmberget", "hukkakero", "kv1", "kh1", "ol2")
    found = trials(product(sites, (-60, 0, 60), (10,)))
    identified = [(trial.site.site, trial.off_km) for trial in found if trial.identified]
    assert identified == [(site, 0) for site in sites]
