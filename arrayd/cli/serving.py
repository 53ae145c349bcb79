"""The daemon with its page, which only this layer may bring together."""

import logging
from collections.abc import Callable
from contextlib import ExitStack

from arrayd.config.settings import Config
from arrayd.service.live.daemon import Daemon
from arrayd.service.live.unix import Signals
from arrayd.service.setup import Setup

log = logging.getLogger(__name__)


def run_daemon(
    config: Config,
    setup: Setup,
    orders: Signals,
    on_ready: Callable[[dict[str, str]], None] = lambda endpoints: None,
) -> None:
    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon(config, setup))
        endpoints = dict(daemon.endpoints)
        if config.http:
            from arrayd.web.server import serving

            page = serving(config.http, daemon.state_dir, config.web, daemon)
            endpoints["page"] = stack.enter_context(page)
        for name, endpoint in endpoints.items():
            log.info("%s: %s", name, endpoint)
        on_ready(endpoints)
        daemon.run(orders)
