"""A headless browser. It is Chromium, unless HEADWAYD_TEST_BROWSER is `firefox`."""

from __future__ import annotations

import os
import shutil
from typing import Any

from playwright.sync_api import Browser, Page, Playwright, expect

expect.set_options(timeout=60_000)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# As if another site had pointed its name at the daemon.
REBOUND = "--host-resolver-rules=MAP *.test 127.0.0.1"
FIREFOX_PREFERENCES: dict[str, Any] = {"network.dns.localDomains": "ours.test,other.test"}


def program(name: str) -> str:
    path = shutil.which(name)
    assert path, f"{name} is not installed"
    return path


def launch(playwright: Playwright) -> Browser:
    if os.environ.get("HEADWAYD_TEST_BROWSER") == "firefox":
        return playwright.firefox.launch(
            channel="moz-firefox", executable_path=program("firefox-esr"), firefox_user_prefs=FIREFOX_PREFERENCES
        )
    return playwright.chromium.launch(executable_path=program("chromium"), args=[*QUIET, REBOUND])


def open_page(browser: Browser, faults: list[object]) -> Page:
    """Its zone is none of the agencies', and whatever goes wrong in its scripts is added to `faults`."""
    page = browser.new_page(viewport={"width": 1280, "height": 800}, timezone_id="America/Lima", has_touch=True)
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "console", lambda message: faults.append(message.text) if "Content Security Policy" in message.text else None
    )
    return page


def fits_the_screen(page: Page) -> bool:
    return bool(page.evaluate("document.documentElement.scrollWidth <= innerWidth"))
