"""What can go wrong between an analyst's hands and the store."""

import re

import pytest
from playwright.sync_api import expect

from arrayd.store.reader import StoreReader
from tests.web.pages import needs_chromium, queue_of, shows, signed_in, without_figures

pytestmark = needs_chromium


@pytest.fixture
def url(serve, tmp_path):
    return serve(queue_of(tmp_path, 3)).base_url


def in_queue(page, url, state, analyst="Anna"):
    signed_in(page, url, state, analyst)
    page.get_by_role("link", name="Review").click()
    shows(page, "e2")
    return page


def stored(state):
    with StoreReader(state) as store:
        return {event.id: event for event in store.events()}


def note(page, text):
    page.keyboard.press("n")
    page.get_by_label("Note").fill(text)
    page.keyboard.press("Enter")


def says(page, text):
    expect(page.locator("#toast")).to_contain_text(text)


def test_two_analysts_are_each_told_what_the_other_decided(new_page, url, tmp_path):
    anna, boris = (in_queue(new_page(), url, tmp_path, name) for name in ("Anna", "Boris"))
    anna.keyboard.press("x")
    expect(boris.locator(".news")).to_contain_text("Anna rejected it")
    boris.keyboard.press("c")
    expect(boris.locator("dialog")).to_contain_text("Anna rejected it")
    assert stored(tmp_path)["e2"].decision == "rejected"
    boris.get_by_role("button", name="Confirm anyway").click()
    expect(anna.locator("#banners")).to_contain_text("Boris confirmed it")
    anna.keyboard.press("u")
    says(anna, "confirmed by Boris")
    assert stored(tmp_path)["e2"].review.analyst == "Boris"

    boris.locator("[data-id=e1]").click()
    shows(boris, "e1")
    boris.route("**/api/status", lambda route: route.abort())  # so that only the refusal tells him
    anna.keyboard.press("x")
    shows(anna, "e0")
    boris.keyboard.press("c")
    expect(boris.locator("dialog")).to_contain_text("Anna rejected it")
    boris.keyboard.press("Enter")  # on Cancel
    expect(boris.locator("dialog")).to_have_count(0)
    assert stored(tmp_path)["e1"].decision == "rejected"


def test_undo_takes_back_the_last_action_alone_from_any_view(page, url, tmp_path):
    in_queue(page, url, tmp_path).keyboard.press("j")
    shows(page, "e1")
    note(page, "odd")
    says(page, "Noted")
    page.keyboard.press("k")
    shows(page, "e2")
    page.keyboard.press("x")
    shows(page, "e1")
    page.keyboard.press("u")
    says(page, "Undone. Rejected: Kiruna, 00:00:02")
    page.keyboard.press("u")
    says(page, "Nothing to undo")
    events = stored(tmp_path)
    assert (events["e2"].site, events["e2"].needs_review) == ("kiruna", True)
    assert (events["e1"].revision, events["e1"].review.note) == (2, "odd")

    page.goto(f"{url}#/events/e0")
    shows(page, "e0")
    page.keyboard.press("c")
    says(page, "Confirmed")
    note(page, "too hasty")
    says(page, "Noted")
    page.keyboard.press("4")
    page.keyboard.press("u")
    says(page, "Undone. Noted")
    review = stored(tmp_path)["e0"].review
    assert (review.decision, review.note, review.later_notes) == ("confirmed", None, [])


def test_nothing_is_decided_unseen_and_no_key_is_lost_in_silence(page, url, tmp_path):
    in_queue(page, url, tmp_path).get_by_role("button", name="Reject").hover()
    for count, then in ((1, "e1"), (2, "e1")):  # a double click, with the next event between
        page.mouse.down(click_count=count)
        page.mouse.up(click_count=count)
        shows(page, then)
    held = []
    page.route("**/api/events/e0", lambda route: held.append(route))
    with page.expect_request("**/api/events/e0"):
        page.keyboard.press("j")
    page.keyboard.press("x")
    says(page, "Still loading: Reject was not applied")
    held.pop(0).continue_()
    page.unroute("**/api/events/e0")
    shows(page, "e0")
    assert [event.decision for event in stored(tmp_path).values()] == [None, None, "rejected"]

    sites = page.get_by_label("Site", exact=True)
    sites.focus()
    page.keyboard.press("k")  # which also begins Kiruna and Kovdor
    shows(page, "e1")
    expect(sites).to_have_value("")


def test_dialogs_keep_what_was_typed_and_stored_and_a_link_asks_for_a_name(page, url, tmp_path):
    without_figures(page)
    page.goto(f"{url}#/events/e1")
    shows(page, "e1")
    note(page, "a long thought")
    expect(page.locator("dialog")).to_contain_text("Sign in")
    page.get_by_role("button", name="Cancel").click()
    page.wait_for_function("() => localStorage.draft")
    page.keyboard.press("n")
    expect(page.get_by_label("Note")).to_have_value("a long thought")
    page.get_by_role("button", name="Cancel").click()

    page.evaluate("localStorage.clear()")
    signed_in(page, url, tmp_path, analyst=None).locator("[data-id=e2]").click()
    shows(page, "e2")
    page.keyboard.press("g")
    page.locator("select[name=type]").select_option("rock burst")
    page.get_by_role("button", name="Give", exact=True).click()
    expect(page.locator("dialog")).to_contain_text("Who is reviewing?")
    page.get_by_label("Your name").fill("Вера")
    page.keyboard.press("Enter")
    says(page, "Filed")
    page.keyboard.press("g")
    page.keyboard.type("Kov\n")
    expect(page.locator("h1")).to_contain_text("Kovdor")
    burst = stored(tmp_path)["e2"]
    assert (burst.event_type, burst.review.analyst) == ("rock burst", "Вера")

    page.locator("[data-id=e0]").click()
    shows(page, "e0")
    page.keyboard.press("x")
    for wanted, title in (("confirmed", "Kovdor"), ("rejected", "Rejected event")):
        page.get_by_label("Status").select_option(wanted)
        expect(page.locator(".row")).to_have_text([re.compile(title)])
