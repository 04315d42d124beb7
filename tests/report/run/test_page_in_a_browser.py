"""The page in Chromium, where that and its driver are installed."""

import io
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.helpers.reports import AWKWARD_NAME, entry, report

webdriver = pytest.importorskip("selenium.webdriver")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1200,900"
)


def start_browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def test_the_slider_follows_keys_and_mouse_and_the_filters_work():
    black, white = np.zeros((96, 96), np.uint8), np.full((96, 96), 255, np.uint8)
    report(entry(AWKWARD_NAME, white, black, converged=False), entry("good.png", white, black))
    with start_browser() as browser:
        browser.get(Path("report.html").absolute().as_uri())
        keys = webdriver.Keys

        def find(selector):
            return browser.find_element("css selector", selector)

        def share_before():
            shot = Image.open(io.BytesIO(find(".slider").screenshot_as_png)).convert("L")
            return pytest.approx(np.mean(np.asarray(shot)[100] > 200), abs=0.02)

        def names():
            found = browser.find_elements("css selector", "bdi")
            return [name.text for name in found if name.is_displayed()]

        assert names() == [AWKWARD_NAME, "good.png"]
        assert share_before() == 0.5
        webdriver.ActionChains(browser).send_keys(keys.TAB * 5, keys.LEFT * 20).perform()
        assert share_before() == 0.3
        webdriver.ActionChains(browser).send_keys(keys.END).perform()
        assert share_before() == 1
        drag = webdriver.ActionChains(browser, duration=0)
        drag.drag_and_drop_by_offset(find(".slider input"), 96, 0).perform()
        assert share_before() == 0.75

        widths = [find(each).size["width"] for each in (".slider", ".marked")]
        find("#zoom").send_keys(keys.DOWN)
        assert find(".slider").size["width"] == 2 * widths[0]
        assert find(".marked").size["width"] == widths[1]
        assert share_before() == 0.75

        find("#filter").send_keys("GOOD")
        assert names() == ["good.png"]
        find("#filter").send_keys(keys.BACKSPACE * 4)
        find("#only-doubtful").click()
        assert names() == [AWKWARD_NAME]
        find("#no-pictures").click()
        assert not find(".slider").is_displayed()
        assert browser.get_log("browser") == []
