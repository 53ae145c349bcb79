import json
import re

import pytest
import zmq
from playwright.sync_api import expect

from arrayd.config.settings import WebSettings
from arrayd.store.reader import StoreReader
from arrayd.store.writer import Store
from arrayd.web.server import serving
from tests.web.browser import live_demo
from tests.web.pages import PATIENCE_MS, needs_chromium, opened, queue_of, without_figures

pytestmark = needs_chromium
MARKUP = "<script>alert(1)</script><img src=x>"


@pytest.mark.timeout(900)  # the daemon may have to compile its kernels first
def test_a_live_event_appears_its_sheet_opens_and_a_review_reaches_a_subscriber(page):
    with live_demo(speed=100) as demo, zmq.Context() as context, context.socket(zmq.SUB) as sub:
        sub.setsockopt(zmq.RCVTIMEO, PATIENCE_MS)
        sub.subscribe(b"event.")
        sub.connect(demo["publish"])
        page.goto(demo["page"])
        expect(page.locator("#state")).to_contain_text("Live")
        page.evaluate("window.neverReloaded = true")
        seen = page.locator(".row").evaluate_all("rows => rows.map(row => row.dataset.id)")
        while (news := json.loads(sub.recv_multipart()[1]))["id"] in seen or not news["site"]:
            pass
        page.locator(f".row[data-id='{news['id']}']").click()
        expect(page.locator("h1")).to_contain_text(news["site_name"])
        assert page.locator("figure img").evaluate("image => image.naturalHeight") > 1000
        expect(page.locator("#simulated")).to_be_visible()

        path = f"{demo['page'].rstrip('/')}/api/events/{news['id']}/review"
        assert page.request.post(path, data={"decision": "rejected"}).status == 401
        page.keyboard.press("c")
        for token in ("not the right token", demo["Open"].partition("#token=")[2]):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text(re.compile("was refused|Confirmed: "))).to_be_visible()
        while not (revised := json.loads(sub.recv_multipart()[1])).get("review"):
            pass
        assert (revised["id"], revised["review"]["decision"]) == (news["id"], "confirmed")
        assert page.evaluate("window.neverReloaded")

        page.keyboard.press("5")
        expect(page.locator(".sensor.good")).to_have_count(25)
    expect(page.locator("#banners")).to_contain_text("No answer from arrayd")


def test_the_queue_is_worked_from_the_keyboard(page, serve, tmp_path):
    opened(serve, queue_of(tmp_path, 4), page)

    def press(keys, then_at):
        for key in keys:
            page.keyboard.press(key)
        expect(page.locator(".event header")).to_contain_text(f"· {then_at}")

    expect(page.locator("#to-review")).to_have_text("4")
    press("2", "e3")
    press("c", "e2")
    press("x", "e1")
    press("u", "e2")
    expect(page.locator(".row")).to_have_count(3)
    press("j", "e1")
    press(["g", *"Kov", "Enter"], "e0")
    press(["n", *"jack", "Enter"], "e0")
    expect(page.locator("blockquote")).to_have_text("jack")
    press("x", "e2")
    page.keyboard.press("c")
    expect(page.get_by_text("Nothing to review")).to_be_visible()
    with StoreReader(tmp_path) as store:
        decided = [(one.site, one.review["decision"]) for one in store.latest("event")]
    assert decided == [(None, "rejected"), ("kv1", "reassigned"), *[("kiruna", "confirmed")] * 2]


def test_names_and_notes_stay_text(page, serve, tmp_path):
    opened(serve, queue_of(tmp_path, 1, name=MARKUP), page)
    page.locator(".row").click()
    page.get_by_role("button", name="Give to").click()
    page.locator("dialog select[name=site]").select_option(label=MARKUP)
    page.get_by_label("Note").fill(MARKUP)
    page.keyboard.press("Enter")
    for place in ("h1", ".row", "blockquote", "#toast", ".filters"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    assert page.locator("body script, img[src=x]").count() == 0
    page.get_by_role("link", name="Sites").click()
    expect(page.get_by_role("link", name=MARKUP)).to_be_visible()


def test_filters_and_events_have_links_of_their_own(page, serve, state):
    opened(serve, state, page)
    expect(page.locator("#banners")).to_contain_text("no clearance for re-entry")
    page.get_by_label("Site", exact=True).select_option("kv1")
    expect(page.locator(".row")).to_have_count(1)
    page.locator(".row").click()
    page.reload()
    expect(page.locator("h1")).to_contain_text("Kovdor")
    expect(page.locator(".row")).to_have_count(1)
    page.get_by_label("To", exact=True).fill("2024-03-14")
    expect(page.get_by_text("No event matches")).to_be_visible()
    page.get_by_label("To", exact=True).fill("2024-03-15")
    expect(page.locator(".row")).to_have_count(1)


def test_a_map_with_only_an_array_shows_its_region(page, serve, state):
    nothing = {"items": [], "next": None}
    page.route(re.compile(r"/api/(sites|events)\b"), lambda route: route.fulfill(json=nothing))
    page.goto(str(serve(state).base_url))
    expect(page.locator(".map svg")).to_contain_text("70°N")


def test_no_view_is_wider_than_a_phone(page, serve, state):
    page.set_viewport_size({"width": 360, "height": 740})
    opened(serve, state, page)
    steps = [("Detections", "td"), ("Sites", "td"), ("Arrays", ".sensor"), ("Events", ".map svg")]
    for name, sign in [*steps, (re.compile("^09.*Kovdor"), ".checks")]:
        page.get_by_role("link", name=name).first.click()
        expect(page.locator(sign).first).to_be_visible()
        assert page.locator("main").evaluate("main => main.scrollWidth") <= 360


def test_an_empty_store_and_a_lost_server_say_so_and_the_page_recovers(page, tmp_path):
    Store(tmp_path).close()
    without_figures(page)
    with serving("127.0.0.1:0", tmp_path, WebSettings()) as url:
        page.goto(url)
        for key, text in zip(
            "12345", ("events", "to review", "detections", "sites", "arrays"), strict=True
        ):
            expect(page.locator("#state")).to_contain_text("Stored results")
            page.keyboard.press(key)
            expect(page.locator(".empty strong", has_text=text)).to_be_visible()
        page.keyboard.press("1")
    expect(page.locator("#state")).to_contain_text("Disconnected")
    with serving(url.removeprefix("http://"), queue_of(tmp_path, 60), WebSettings()):
        expect(page.locator(".row")).to_have_count(50)
        expect(page.locator("#banners")).to_be_empty()
        page.get_by_role("button", name="Older events").click()
        expect(page.locator(".row")).to_have_count(60)
