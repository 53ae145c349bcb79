"""How soon a location follows a pick, and whether an analyst at work delays detection.

Most of it is timed by the clock, and needs an idle machine. The data are simulated.
"""

import itertools
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from arrayd.config.settings import WebSettings
from arrayd.core.time import iso, ns, parse_time
from arrayd.service.workbench.bench import Workbench
from arrayd.service.workbench.waveforms import Sources
from arrayd.store.reader import StoreReader
from arrayd.web.server import serving
from arrayd.web.state import TOKEN_FILE, link
from benchmarks.daemon_process import Watched, watched_daemon
from benchmarks.harness import Figure, cpu_seconds
from benchmarks.latency import blasting_scene, streamed
from tests.web.browser import CHROMIUM, chromium
from tests.web.states import demo_state

_EDITS_A_SECOND = 4.0
_NUDGE = """key => new Promise(done => {
    const began = performance.now();
    const watch = new MutationObserver(() => {
        watch.disconnect();
        requestAnimationFrame(() => done(performance.now() - began));
    });
    watch.observe(document.querySelector(".event > .stack > div"), { childList: true });
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
})"""
"""From a key that moves the pick, to the frame that shows the new location."""


def run(quick: bool) -> Iterator[Figure]:
    if CHROMIUM:
        taken_ms, browser_ms, server_ms = _nudges_ms(10 if quick else 40)
        note = f"of {len(taken_ms)} moves; the slowest took {max(taken_ms):.0f} ms"
        name = "moving a pick to the new location in Chromium, median"
        yield Figure(name, statistics.median(taken_ms), "ms", at_most=200, note=note)
        note = "with the beams, f-k and map that follow"
        yield Figure("processor time of a move in Chromium", browser_ms, "ms", note=note)
        yield Figure("processor time of its measurement and location", server_ms, "ms")
    scene, delays_ms, edits = blasting_scene(3 if quick else 12), [], []
    for working in (False, True):
        with watched_daemon(scene) as daemon:
            stop = threading.Event()
            analyst = threading.Thread(target=_work, args=(daemon, stop, edits), daemon=True)

            def begin(working: bool = working, analyst: threading.Thread = analyst) -> None:
                if working:
                    analyst.start()
                    while not edits and analyst.is_alive():
                        time.sleep(0.1)

            delays_ms.append([delay for _, delay in streamed(daemon, scene, begin)])
            stop.set()
    if not edits:
        raise RuntimeError("the analyst made no edit")
    alone, beside = map(statistics.median, delays_ms)
    note = f"{beside:.0f} ms against {alone:.0f} ms, with {len(edits)} edits"
    name = "packet to subscriber, median, with an analyst over without"
    yield Figure(name, beside / alone, "x", at_most=1.25, note=note)
    name = "packet to subscriber with an analyst, 99th percentile"
    note = f"{np.percentile(delays_ms[0], 99):.0f} ms without, of {len(delays_ms[1])} detections"
    yield Figure(name, float(np.percentile(delays_ms[1], 99)), "ms", at_most=100, note=note)


def _nudges_ms(count: int) -> tuple[list[float], float, float]:
    """Each move by the clock, and the processor time of one in the browser and in the server."""
    with tempfile.TemporaryDirectory() as folder:
        state = demo_state(Path(folder))
        with serving("127.0.0.1:0", state, WebSettings()) as url, chromium() as browser:
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.set_default_timeout(300_000)
            page.route("**/sheet.png", lambda route: route.abort())
            page.goto(link(url, state))
            page.locator(".row", has_text="Kiruna").first.click()
            page.locator(".plane").wait_for()
            page.keyboard.press("]")
            taken_ms, before_s = [], _browser_s(browser)
            for key in itertools.islice(itertools.cycle("..,"), count):
                page.wait_for_timeout(1000 / _EDITS_A_SECOND)
                taken_ms.append(page.evaluate(_NUDGE, key))
            browser_ms = 1000 * (_browser_s(browser) - before_s) / count
        with StoreReader(state) as store, Workbench(state, Sources()) as bench:
            event, moves = next(store.latest("event", site="kiruna")), itertools.count(1)
            server_s = cpu_seconds(lambda: bench.preview(_moved(event, next(moves))), 10)
        return taken_ms, browser_ms, 1000 * server_s


def _browser_s(browser: Any) -> float:
    found = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")
    return float(sum(process["cpuTime"] for process in found["processInfo"]))


def _moved(event: dict[str, Any], steps: int) -> dict[str, Any]:
    """A draft with every pick a little later."""
    by = ns(0.01 * (1 + steps % 20))
    picks = [
        {"array": p["array"], "phase": p["phase"], "time": iso(parse_time(p["time"]) + by)}
        for p in event["phases"]
        if p["outcome"] == "picked"
    ]
    return {"event": event["id"], "picks": picks}


def _work(daemon: Watched, stop: threading.Event, edits: list[float]) -> None:
    """Move the picks of an event again and again, and look at its f-k and its traces."""
    token = (daemon.state_dir / TOKEN_FILE).read_text().strip()
    headers = {"Authorization": f"Bearer {token}"}
    with httpx.Client(base_url=daemon.url, headers=headers, timeout=300, trust_env=False) as client:
        listed = client.get("/api/events").json()["items"][-1]
        event = client.get(f"/api/events/{listed['id']}").json()["event"]
        first = parse_time(_moved(event, 0)["picks"][0]["time"])
        span = {"start": iso(first - ns(60)), "end": iso(first + ns(120))}
        while not stop.wait(1 / _EDITS_A_SECOND):
            draft = _moved(event, len(edits))
            try:
                client.post("/api/drafts/preview", json=draft).raise_for_status()
                client.get("/api/fk", params={"start": iso(first), "length_s": 3})
                client.get("/api/traces", params=span | {"beams": "225/7"}).raise_for_status()
            except httpx.TransportError:  # the daemon has been stopped
                return
            edits.append(time.perf_counter())
