import re
from contextlib import ExitStack

import httpx
import pytest

from arrayd.config.settings import WebSettings
from arrayd.web.server import serving
from tests.web.browser import chromium
from tests.web.pages import PATIENCE_MS
from tests.web.states import demo_state


@pytest.fixture
def state(tmp_path):
    return demo_state(tmp_path)


@pytest.fixture
def serve():
    """Serve a state folder on a free loopback port. Returns a client for it."""
    with ExitStack() as stack:

        def start(state, live=None, **settings):
            url = stack.enter_context(serving("127.0.0.1:0", state, WebSettings(**settings), live))
            return stack.enter_context(httpx.Client(base_url=url, timeout=200, trust_env=False))

        yield start


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def new_page(browser):
    """Pages that share nothing, and must raise no error, open no alert and ask no other host."""
    pages, faults, own = [], [], re.compile(r"(blob:)?http://127\.0\.0\.1:")

    def start():
        pages.append(page := browser.new_page(viewport={"width": 1400, "height": 900}))
        page.set_default_timeout(PATIENCE_MS)
        for kind in ("pageerror", "dialog"):
            page.on(kind, lambda fault: faults.append(fault))  # Playwright 1.48 takes no builtin
        page.on("request", lambda request: own.match(request.url) or faults.append(request.url))
        return page

    yield start
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture
def page(new_page):
    return new_page()


@pytest.fixture
def client(serve, state):
    return serve(state)
