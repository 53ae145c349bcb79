"""What the tests in a browser share."""

import re

import pytest
from playwright.sync_api import expect

from arrayd.store.writer import Store
from arrayd.web.state import link
from tests.publish.samples import event
from tests.web.browser import CHROMIUM

PATIENCE_MS = 240_000
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")
expect.set_options(timeout=PATIENCE_MS)


def without_figures(page, waveforms=False):
    """They cost seconds, and other tests look at them. Nor does the server hear of waveforms."""
    paths = r"\.png" if waveforms else r"\.png|/api/traces|/predicted"
    page.route(re.compile(paths), lambda route: route.fulfill(status=422, json={"error": "-"}))


def signed_in(page, url, state, analyst="Anna", waveforms=False):
    without_figures(page, waveforms)
    if analyst:
        page.add_init_script(f"localStorage.analyst ??= {analyst!r}")
    page.goto(link(str(url), state))
    return page


def opened(serve, state, page):
    return signed_in(page, serve(state).base_url, state)


def queue_of(state, count, name="Kovdor"):
    sites = [
        {"site": "kiruna", "name": "Kiruna", "latitude": 67.8, "longitude": 20.2},
        {"site": "kv1", "name": name, "latitude": 67.6, "longitude": 30.4},
    ]
    with Store(state) as store:
        waiting = [event(n, needs_review=True) for n in range(count)]
        store.commit(waiting, {"settings": "a", "settings.a": {"templates": sites}})
    return state


def shows(page, event_id):
    expect(page.locator(".event header")).to_contain_text(f"· {event_id}")
