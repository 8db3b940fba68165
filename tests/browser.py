"""Headless Chromium, for looking at pages as a user's phone or desktop would."""

import base64
import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

PHONE, DESKTOP = 390, 1280
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


@contextmanager
def chromium():
    """Yield a `Browser`. Without Chromium the test is skipped, except in CI, where it fails."""
    names = ("chromium", "chromium-browser", "google-chrome")
    program, driver_path = next(filter(None, map(shutil.which, names)), None), shutil.which("chromedriver")
    if not (program and driver_path):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium and chromedriver must be on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in _FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given this path, Selenium never starts its manager, which downloads drivers and sends statistics.
    driver = webdriver.Chrome(options, webdriver.ChromeService(driver_path))
    try:
        yield Browser(driver)
    finally:
        driver.quit()


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, path, width=PHONE):
        """Load a file on a screen of this width, forgetting what earlier pages did."""
        metrics = {"width": width, "height": 844, "deviceScaleFactor": 1, "mobile": width < 600}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.get("about:blank")
        for log in ("browser", "performance"):
            self.driver.get_log(log)
        self.url, self.width = Path(path).resolve().as_uri(), width
        self.driver.get(self.url)

    def run(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def text(self):
        return self.run("document.body.innerText")

    def faults(self):
        """Unfold the page, and return its console errors, requests, scripts, broken pictures and overflow."""
        self.run("document.querySelectorAll('details').forEach(each => each.open = true)")
        faults = [f"console: {entry['message']}" for entry in self.driver.get_log("browser")]
        for entry in self.driver.get_log("performance"):
            message = json.loads(entry["message"])["message"]
            if message["method"] == "Network.requestWillBeSent":
                url = message["params"]["request"]["url"]
                faults += [f"request: {url}"] * (url != self.url and not url.startswith("data:"))
        faults += ["script"] * self.run("document.scripts.length")
        faults += ["picture"] * self.run("[...document.images].filter(i => !i.naturalWidth || !i.alt).length")
        width = self.run("document.documentElement.scrollWidth")
        return faults + [f"overflow: {width} px"] * (width > self.width)

    def screenshot(self):
        """Return the whole page as a PNG."""
        height = self.run("document.documentElement.scrollHeight")
        clip = {"x": 0, "y": 0, "width": self.width, "height": height, "scale": 1}
        shot = self.driver.execute_cdp_cmd(
            "Page.captureScreenshot", {"clip": clip, "captureBeyondViewport": True}
        )
        return base64.b64decode(shot["data"])
