"""Headless Chromium and the live demo, for the tests, the benchmark and the manual's pictures."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def live_demo(speed):
    """Run `arrayd demo --live` on free loopback ports. Yields the addresses that it prints."""
    ports = ["--http", "0", "--publish", "0", "--history", "0"]
    command = [sys.executable, "-m", "arrayd", "demo", "--live", "--speed", str(speed), *ports]
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as file:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=file)
        try:
            while "#token=" not in (text := log.read_text()):
                assert process.poll() is None, text
                time.sleep(0.05)
            yield dict(re.findall(r"(publish|history|page|Open):? (\S+://\S+)", text))
        finally:
            process.terminate()
            process.wait()
