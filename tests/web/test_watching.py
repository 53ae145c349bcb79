"""What the page says of the data, the arrays and the daemon."""

import re

from playwright.sync_api import expect

import arrayd
from arrayd.core.records import Alert
from arrayd.core.time import NS, iso
from arrayd.store.coverage import ANY, DATA, Coverage
from tests.publish.samples import T0, detection
from tests.web.pages import needs_chromium, opened, signed_in

pytestmark = needs_chromium
ARRAY = {"rate_hz": 40.0, "kind": "seismic", "units": "counts", "latitude": 69.5, "longitude": 25.5}
ARRAY["sensors"] = [{"id": "A0", "latitude": 69.5, "longitude": 25.5}]


class Daemon:
    """Stands in for one, with these states and data times by array."""

    def __init__(self, **arrays):
        self.arrays = arrays

    def health(self):
        arrays = {
            name: {"array": name, "state": state, "time": time and iso(time), "latency_s": 1.0}
            | {"channels": {"A0": "ok" if state == "ok" else "no_data"}, "source": {}}
            for name, (state, time) in self.arrays.items()
        }
        ok = all(one["state"] == "ok" for one in arrays.values())
        return {"ok": ok, "latency_s": 1.0, "arrays": arrays}


def data_until(store, seconds):
    spans = {("ARCES", channel, DATA): [(T0, T0 + seconds * NS)] for channel in (ANY, "A0")}
    store.commit((), {"arrays": {"ARCES": ARRAY}}, Coverage(spans))


def test_a_served_replay_shows_the_reversed_sensor_over_time(page, serve, shared, tmp_path):
    folder = shared / "recordings" / "adki_2017"
    inventory = next(folder.glob("stations.*"), None)
    list(arrayd.replay(folder / "waveforms.mseed", inventory, array="ADKI", state=tmp_path))
    opened(serve, tmp_path, page).get_by_role("link", name="Arrays").click()
    expect(page.locator(".sensor.good")).to_have_count(5)
    expect(page.locator(".sensor.bad")).to_have_text(re.compile("02.*reversed"))
    expect(page.locator(".states .run.bad title").first).to_have_text(re.compile("02.*reversed"))


def test_holes_show_in_the_summary_and_over_time(page, serve, store):
    data_until(store, 600)
    later = {("ARCES", channel, DATA): [(T0 + 900 * NS, T0 + 3600 * NS)] for channel in (ANY, "A0")}
    store.commit((), {}, Coverage(later))
    daemon = Daemon(ARCES=("ok", T0 + 3600 * NS))
    health = daemon.health()
    health["arrays"]["ARCES"]["holes"] = {"count": 1, "missing_s": 300.0, "pending_s": 40.0}
    daemon.health, state = lambda: health, store.path.parent
    signed_in(page, serve(state, daemon).base_url, state).get_by_role("link", name="Arrays").click()
    expect(page.get_by_role("heading", name="with 1 hole")).to_be_visible()
    expect(page.locator(".facts:visible")).to_have_text(
        re.compile("Holes1, 5.* in allTo backfill40")
    )


def test_a_detection_leads_to_its_event_and_the_filters_take_typing(page, serve, state):
    opened(serve, state, page).get_by_role("link", name="Detections").click()
    row = page.locator("tr", has_text="Pn of Kovdor")
    minute = re.search(r" (\d\d:\d\d):", row.inner_text())[1]
    page.get_by_label("Up to").fill(minute)
    expect(page.locator("tbody tr").first).to_contain_text(f" {minute}:")
    day = page.get_by_label("Day", exact=True)
    expect(day).to_have_value("2024-03-15")
    day.focus()
    page.keyboard.type("02")
    expect(page).to_have_url(re.compile("day=2024-02-15"))
    page.goto(page.url.replace("2024-02-15", "2919-02-15"))
    expect(page.get_by_text("This day cannot be shown")).to_be_visible()
    page.reload()
    expect(page.get_by_text("This day cannot be shown")).to_be_visible()
    expect(page.locator("#state")).to_contain_text("Stored results")

    page.get_by_role("link", name="Detections").click()
    row = page.locator("tr", has_text="Pn of Kovdor")
    azimuth_deg = float(row.locator("[data-heading=Backazimuth]").inner_text()[:-1])
    row.get_by_title("Show the waveforms").click()
    page.get_by_text("No picks").wait_for()
    assert abs(float(page.get_by_label("Backazimuth").input_value()) - azimuth_deg) < 1
    page.go_back()
    page.get_by_role("link", name="Pn of Kovdor").click()
    expect(page.locator("h1")).to_contain_text("Kovdor")
    expect(page.locator(".map .ground .land").first).to_be_attached()
    page.get_by_label("Time of day").fill(minute)
    expect(page.locator(".row").first).to_contain_text("Kovdor")


def test_new_arrays_and_detections_reach_the_list_and_the_days_figure(page, serve, store):
    store.commit([detection(1)])
    opened(serve, store.path.parent, page).get_by_role("link", name="Detections").click()
    with page.expect_request("**/detections.png"):
        page.get_by_text("The whole day").click()
    with page.expect_request("**/detections.png"):
        store.commit([detection(2)], {"arrays": {"ARCES": ARRAY}})
    expect(page.get_by_label("Array").locator("option")).to_have_text(["All arrays", "ARCES"])


def test_an_alert_ends_with_the_data_and_a_restart_does_not_bring_it_back(page, serve, store):
    zone = {"latitude": 67.6, "longitude": 33.7, "radius_km": 1, "height_km": 1, "probability": 0.9}
    alert = Alert(id="a", site="kh1", event_id="e", time=T0, until=T0 + 610 * NS, **zone)
    store.commit([detection(5), alert])
    data_until(store, 300)
    opened(serve, store.path.parent, page)
    expect(page.locator("#banners")).to_contain_text("until 2019-01-01 00:11 UTC")
    expect(page.locator("#state")).to_contain_text("to 2019-01-01 00:05:00")
    data_until(store, 3600)
    expect(page.locator("#banners")).to_be_empty()
    for restarted in (("starting", None), ("ok", T0 + 100 * NS)):
        status = serve(store.path.parent, Daemon(ARCES=restarted)).get("/api/status").json()
        assert (status["alerts"], status["time"]) == ([], iso(T0 + 3600 * NS))


def test_the_bar_tells_a_restart_a_silent_array_and_a_lost_daemon_apart(page, serve, store):
    data_until(store, 3600)
    now, daemon = T0 + 3600 * NS, Daemon(ARCES=("starting", None), APA=("starting", None))
    state = store.path.parent
    signed_in(page, serve(state, daemon).base_url, state).get_by_role("link", name="Arrays").click()
    for arces, apatity, word, banner in (
        (("starting", None), ("starting", None), "Starting", "^$"),
        (("ok", now - 1320 * NS), ("ok", now), "Catching up", "^$"),
        (("stalled", now), ("stalled", now), "Stalled", "Data have stopped"),
        (("ok", now), ("stalled", now), "Live", "^No data from APA;"),
    ):
        daemon.arrays = {"ARCES": arces, "APA": apatity}
        page.evaluate("dispatchEvent(new Event('reviewed'))")  # which polls at once
        expect(page.locator("#state")).to_have_text(f"{word}2019-01-01 01:00:00 UTC")
        expect(page.locator("#banners")).to_have_text(re.compile(banner))
    expect(page.locator(".sensor.good")).to_have_count(1)
    page.route("**/api/**", lambda route: route.abort())
    expect(page.locator("#state")).to_contain_text("Disconnected")
    expect(page.locator(".sensor.good, .lights .good, .facts .good")).to_have_count(0)


def test_sites_have_axes_an_address_and_every_column_on_a_phone(page, serve, state):
    page.set_viewport_size({"width": 360, "height": 740})
    opened(serve, state, page).get_by_role("link", name="Sites").click()
    page.get_by_label("Period").select_option("7")
    expect(page).to_have_url(re.compile("days=7"))
    page.reload()
    cells = page.locator("tbody tr").first.locator("td")
    expect(cells.nth(3).locator("text")).to_have_text(["2", "0", "03-09", "03-15"])
    for index in range(7):
        expect(cells.nth(index)).to_be_in_viewport(ratio=1)
    expect(page.locator("#state span")).to_be_in_viewport(ratio=1)
    cut_off = "all => all.filter(one => one.scrollWidth > one.clientWidth).length"
    for link, shown in (("Detections", ".detections td"), ("Pn of Kiruna", ".picks td")):
        page.get_by_role("link", name=link).first.click()
        page.locator(shown).first.wait_for()
        assert page.locator("nav, .scroll").evaluate_all(cut_off) == 0
