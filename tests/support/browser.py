"""The system's Chromium, with pages that remember what went wrong and what they asked for."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

HOSTILE_NAMES = ("<img src=x onerror=alert(1)>", r"$\frac{a$", "[/red]../東京", '_"</td>&amp;')
PATIENCE_MS = 120_000


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        with contextlib.closing(browser):
            yield browser


def open_page(browser, url):
    """The page, a list of its errors and dialogs, and a list of the addresses that it asks for."""
    page, problems, requests = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    return page, problems, requests


def is_wider_than_its_window(page):
    return page.evaluate("() => document.documentElement.scrollWidth > innerWidth")
