import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.console.rig import open_rig

expect.set_options(timeout=30_000)


@pytest.fixture
async def idle_rig(tmp_path):
    """The bus and the history, with no console yet."""
    async with open_rig(tmp_path) as rig:
        yield rig


@pytest.fixture
async def rig(idle_rig):
    async with idle_rig.serving():
        yield idle_rig


@pytest.fixture
async def page(missing):
    """A Chromium page. A script error, a pop-up or a breach of the page's policy fails the test."""
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        missing("the console's page tests need chromium on PATH")
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=executable)
        page = await browser.new_page(
            viewport={"width": 1280, "height": 800}, reduced_motion="reduce"
        )
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        yield page
        await browser.close()
    assert faults == []
