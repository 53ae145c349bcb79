"""From a wrong pick on real ARCES data to a reviewed bulletin, in a browser."""

import csv
import io

import pytest
from playwright.sync_api import expect

import arrayd
from arrayd.core.time import NS, parse_time
from arrayd.simulate.playback import PlaybackServer
from arrayd.simulate.playback_records import as_they_fill, file_records, packets_of
from arrayd.store.reader import StoreReader
from tests.service.running import PATIENCE_S, Observatory
from tests.web.pages import needs_chromium, signed_in

pytestmark = needs_chromium
FROM, UNTIL = parse_time("2019-01-01T01:25:00Z"), parse_time("2019-01-01T01:57:00Z")
WEAK = parse_time("2019-01-01T01:45:24Z")


def page_of(daemon):
    return daemon.logged(r"page: (http://\S+)\n")[1]


def pick_times(page):
    return [field.input_value() for field in page.locator(".picks input").all()]


@pytest.mark.timeout(900)  # the daemon may have to compile its kernels first
def test_a_corrected_pick_and_an_added_event_are_published_and_outlast_a_restart(
    page, shared, cli, tmp_path_factory
):
    recording, folder = shared / "recordings" / "arces_2019", tmp_path_factory.mktemp("d")
    records = as_they_fill(file_records(recording / "waveforms.mseed"))
    spans = zip(records, packets_of(records), strict=True)
    records = [record for record, packet in spans if FROM < packet.end < UNTIL + 120 * NS]
    with PlaybackServer() as server:
        array = {"inventory": recording / "stations.csv", "source": server.url}
        site, state = Observatory(folder, {"ARCES": array}), folder / "state"
        with site.daemon() as daemon, arrayd.subscribe(site.publish) as subscriber:
            assert subscriber.receive(PATIENCE_S)
            server.add(records)
            daemon.reach(UNTIL)
            signed_in(page, page_of(daemon), state, waveforms=True)
            page.locator(".row", has_text="Kiruna").filter(has_text="01:35:").click()
            page.locator(".plane").wait_for()
            automatic = pick_times(page)

            page.locator(".pick text").first.hover()
            page.mouse.down()
            page.mouse.move(page.locator(".pick").first.bounding_box()["x"] + 30, 400, steps=2)
            page.mouse.up()
            expect(page.locator(".outcome")).to_contain_text("moved")
            assert pick_times(page)[0] > automatic[0]
            for key in ("a", "."):  # back to the onset, and a little later
                with page.expect_response("**/api/fk?*"):
                    with page.expect_response("**/drafts/preview"):
                        page.keyboard.press(key)
                    expect(page.locator(".outcome")).to_contain_text("Kiruna")
            corrected = pick_times(page)[0]
            assert corrected != automatic[0]
            page.keyboard.press("Enter")
            expect(page.locator("#toast")).to_contain_text("Saved: Kiruna")

            # Should processing have found this weak blast, it is put out of the way first.
            with StoreReader(state) as store:
                found = list(store.events(start=WEAK - 10 * NS, end=WEAK + 10 * NS))
            token = {"Authorization": f"Bearer {(state / 'token').read_text().strip()}"}
            for event in found:
                path = f"{page_of(daemon)}/api/events/{event.id}/review"
                assert page.request.post(path, data={"decision": "rejected"}, headers=token).ok
            page.get_by_role("link", name="Add", exact=True).click()
            page.get_by_label("Time", exact=True).fill("2019-01-01 01:45:24")
            page.get_by_label("Site to test").select_option("kiruna")
            page.get_by_role("button", name="Show", exact=True).click()
            expect(page.locator(".outcome")).to_contain_text("Kiruna")
            added = pick_times(page)[0]
            assert "01:46:0" in added
            page.get_by_role("button", name="Save").click()
            expect(page.locator("#toast")).to_contain_text("Added: Kiruna")

            heard = []
            while len(heard) < 2:
                message = subscriber.receive(PATIENCE_S)
                heard += [message] * ("edited" in message.get("review", ()))
            assert [m.topic for m in heard] == ["event.kiruna"] * 2
        with site.daemon() as daemon:  # after kill -9
            daemon.reach(UNTIL)
            with arrayd.subscribe(site.publish, "event.", history=site.history, since=0) as again:
                last = {m.id: m for m in iter(lambda: again.receive(1.0), None)}
            daemon.stop()
    assert [last[m.id] for m in heard] == heard
    rows = list(csv.DictReader(io.StringIO(cli("bulletin", state, "--format", "picks").out)))
    firsts = {row["event"]: row["arrival_time"][11:23] for row in reversed(rows)}
    assert [firsts[m.id] for m in heard] == [corrected, added]
