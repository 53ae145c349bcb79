"""The teleseisms' own list, and infrasound signals, in the API and on the page."""

from playwright.sync_api import expect

from arrayd.core.records import Signal, SignalCell
from arrayd.core.time import ns
from arrayd.store.writer import Store
from tests.publish.samples import event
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
    wave = {"time": ns(10), "band_hz": (1, 2), "backazimuth_deg": 65.0, "velocity_km_s": 0.34}
    signal = Signal(
        id="s",
        array="A",
        end_time=ns(70),
        backazimuth_error_deg=1.0,
        backazimuth_trend_deg_min=None,
        velocity_trend_km_s_min=None,
        amplitude=1.0,
        amplitude_units="Pa",
        peak_time=ns(20),
        rel_power=0.8,
        f_statistic=20.0,
        goes_on=False,
        detection_id="d",
        cells=(SignalCell(duration_s=60.0, rel_power=0.8, **wave),),
        **wave,
    )
    with Store(tmp_path) as store:
        assert [len(store.commit([signal])) for _ in range(2)] == [1, 0]
        (item,) = serve(tmp_path).get("/api/signals?array=A").json()["items"]
        assert item["end_time"] == "1970-01-01T00:01:10.000000Z" and "cells" not in item
        assert store.prune(ns(100)) == 1
