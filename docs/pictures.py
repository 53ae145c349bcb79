"""Make the manual's pictures from the live demo: `python -m docs.pictures`. It needs Chromium."""

import io
from pathlib import Path

from PIL import Image

from tests.web.browser import CHROMIUM, chromium, live_demo

FOLDER = Path(__file__).with_name("images")
_EVENTS = 6


def keep(png: bytes, name: str, width: int) -> None:
    """Scaled down and with a palette, to keep the repository small."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.thumbnail((width, 10 * width), Image.Resampling.LANCZOS)
    FOLDER.mkdir(exist_ok=True)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(FOLDER / name, optimize=True)
    print(FOLDER / name)


def main() -> None:
    if not CHROMIUM:
        raise SystemExit("chromium is not on the PATH")
    with chromium() as browser, live_demo(speed=20) as demo:
        page = browser.new_page(viewport={"width": 1440, "height": 1160}, reduced_motion="reduce")
        page.set_default_timeout(600_000)
        page.goto(demo["page"])
        page.locator(".row").nth(_EVENTS - 1).wait_for()
        page.locator(".row", has_text="Kirovsk").last.click()
        sheet = page.locator("figure a").first.evaluate("link => link.href")
        page.locator("figure[aria-busy=false]").wait_for()
        page.locator(".plane").wait_for()
        page.locator(".traces[aria-busy=false]").wait_for()
        page.mouse.move(0, 0)
        keep(page.screenshot(), "page.png", 1440)
        keep(page.request.get(sheet).body(), "event-sheet.png", 1150)


if __name__ == "__main__":
    main()
