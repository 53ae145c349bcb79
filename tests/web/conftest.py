from contextlib import ExitStack

import httpx
import pytest

from arrayd.config.settings import WebSettings
from arrayd.web.server import serving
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


@pytest.fixture
def client(serve, state):
    return serve(state)
