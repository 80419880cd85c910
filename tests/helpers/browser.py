"""Real Chromium for the tests of pages: `with open_page(url) as page:`."""

import shutil
from contextlib import contextmanager
from urllib.parse import urljoin

import pytest

PATIENCE_MS = 120_000  # only a failing test waits this long


@contextmanager
def open_page(url, *, may_miss=False):
    """Yield a Playwright page. The test fails if the page raises an error, or asks for anything from elsewhere.

    may_miss: a file that does not load, or a request that is refused, is no fault.
    """
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("needs the system's Chromium (Debian: apt install chromium)")
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright (pip install playwright)")
    api.expect.set_options(timeout=PATIENCE_MS)
    home = urljoin(url, "/") if url.startswith("http") else "file:"
    faults = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"], timeout=PATIENCE_MS)
        page = browser.new_context(viewport={"width": 1150, "height": 720}).new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("request", lambda sent: None if sent.url.startswith((home, "data:")) else faults.append(sent.url))
        page.goto(url)
        yield page
        browser.close()
    assert [fault for fault in faults if not (may_miss and fault.startswith("Failed to load resource"))] == []


def click_lane(page, source, time_s):
    """Click where a source's lane of the report shows a moment."""
    lane = page.locator(f"#lane-{source}")
    view, width = page.evaluate("timeline.view"), lane.bounding_box()["width"]
    lane.click(position={"x": width * (time_s - view["start"]) / (view["end"] - view["start"]), "y": 18})


def wait_for_text(page, selector, text):
    """Wait until an element is on show and has this in its text. It also outlasts a reload."""
    page.locator(selector).filter(has_text=text).first.wait_for()
