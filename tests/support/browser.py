"""Opens a local report in headless Chromium."""

import json
import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from selenium import webdriver
from selenium.common import TimeoutException
from selenium.webdriver.support.wait import WebDriverWait

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--window-size=1200,900",
)


@dataclass(frozen=True)
class Visit:
    """Console errors and warnings, and every address asked for beside the page and inline data."""

    errors: list[str]
    requests: list[str]


@contextmanager
def chromium():
    """A Selenium driver with a new, empty profile."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    assert browser and driver, "Install chromium and chromium-driver."
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in _FLAGS + ("--no-sandbox",) * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING", "performance": "ALL"})
    # With both paths given, Selenium looks for no download.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def open_report(path, browser=None, *, patience=60):
    """Load the page until it has drawn everything. Share a `chromium()` among several pages."""
    if browser is None:
        with chromium() as browser:
            return open_report(path, browser, patience=patience)
    browser.get("about:blank")
    activity(browser)
    browser.get(Path(path).resolve().as_uri())
    unfinished = []
    try:
        WebDriverWait(browser, patience, 0.05).until(
            lambda page: page.execute_script("return document.body.dataset.ready")
        )
    except TimeoutException:
        unfinished = ["the page never finished drawing"]
    visit = activity(browser)
    return Visit(visit.errors + unfinished, visit.requests)


def activity(browser):
    """What has happened since the last call."""
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    addresses = [event["request"]["url"] for event in sent]
    return Visit(
        [entry["message"] for entry in browser.get_log("browser")],
        [url for url in addresses if url != browser.current_url and not url.startswith("data:")],
    )
