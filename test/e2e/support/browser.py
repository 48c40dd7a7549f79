"""Chromium, driven through Selenium."""

import contextlib
import os
import shutil

import pytest

from .runner import wait_for


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url, width=1280, dark=False):
        self.driver.get("about:blank")
        self.driver.get_log("browser")
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [
            {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}]})
        self.driver.get(url)

    def evaluate(self, expression, *arguments):
        return self.driver.execute_script(f"return {expression}", *arguments)

    def texts(self, selector):
        return self.evaluate(
            "[...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector)

    def rows(self, selector):
        return self.evaluate("[...document.querySelectorAll(arguments[0] + ' tbody tr')]"
                             ".map(row => [...row.cells].map(cell => cell.textContent))", selector)

    def wait_for(self, selector, *texts):
        """Until the elements have just these texts."""
        try:
            wait_for(lambda: self.texts(selector) == list(texts), selector)
        except AssertionError:
            assert self.texts(selector) == list(texts), self.errors()

    def element(self, selector):
        return self.driver.find_element("css selector", selector)

    def errors(self):
        """Of scripts, of requests, and against the content security policy."""
        return [each["message"] for each in self.driver.get_log("browser")]


@contextlib.contextmanager
def chromium(profile):
    webdriver = pytest.importorskip("selenium.webdriver")
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for option in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                   "disable-background-networking", "disable-component-update",
                   "disable-dev-shm-usage", f"user-data-dir={profile}",
                   "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                   *(["no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(f"--{option}")
    with webdriver.Chrome(service=webdriver.chrome.service.Service(driver),
                          options=options) as session:
        yield Page(session)
