"""Real Chromium for the tests of pages: `with open_page(url) as page:`."""

import shutil
from contextlib import contextmanager

import pytest

PATIENCE_MS = 120_000  # only a failing test waits this long


@contextmanager
def open_page(url):
    """Yield a Playwright page. The test fails if the page raises an error, or asks for anything from elsewhere."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("needs the system's Chromium (Debian: apt install chromium)")
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright (pip install playwright)")
    api.expect.set_options(timeout=PATIENCE_MS)
    home = url if url.startswith("http") else "file:"
    faults = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"], timeout=PATIENCE_MS)
        page = browser.new_page(viewport={"width": 1150, "height": 720})
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("request", lambda sent: None if sent.url.startswith((home, "data:")) else faults.append(sent.url))
        page.goto(url)
        yield page
        browser.close()
    assert faults == []
