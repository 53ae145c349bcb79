"""The teleseisms' own list, and infrasound signals, in the API and on the page."""

from playwright.sync_api import expect

from arrayd.core.time import ns
from arrayd.store.writer import Store
from tests.publish.samples import event, signal
from tests.web.pages import needs_chromium, opened


def with_teleseisms(state):
    far = {"teleseism": True, "needs_review": True, "latitude": None, "longitude": None}
    with Store(state) as store:
        store.commit(
            [
                event(1, needs_review=True),
                event(2, site=None, status="unknown", **far),
                event(3, site="punggye", **far),
            ]
        )
    return state


def test_a_teleseism_at_no_site_is_listed_and_counted_apart(tmp_path, serve):
    client = serve(with_teleseisms(tmp_path))
    pages = (client.get(f"/api/events?teleseism={flag}").json() for flag in ("true", "false"))
    assert [[item["id"] for item in page["items"]] for page in pages] == [
        ["e3", "e2"],
        ["e3", "e1"],
    ]
    status = client.get("/api/status").json()
    assert (status["to_review"], status["teleseisms_to_review"]) == (3, 1)


@needs_chromium
def test_the_page_keeps_teleseisms_out_of_the_queue(tmp_path, serve, page):
    opened(serve, with_teleseisms(tmp_path), page)
    expect(page.locator("#to-review")).to_have_text("2")
    for key, ids in (("2", ["e3", "e1"]), ("7", ["e3", "e2"])):
        page.keyboard.press(key)
        expect(page.locator(".row").last).to_have_attribute("data-id", ids[-1])
        expect(page.locator(".row")).to_have_count(len(ids))


def test_signals_are_listed_without_their_cells_and_pruned_in_their_turn(tmp_path, serve):
    with Store(tmp_path) as store:
        assert [len(store.commit([signal("s", 10, 65.0)])) for _ in range(2)] == [1, 0]
        (item,) = serve(tmp_path).get("/api/signals?array=A").json()["items"]
        assert item["end_time"] == "1970-01-01T00:01:10.000000Z" and "cells" not in item
        assert store.prune(ns(100)) == 1
