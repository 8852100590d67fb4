import os
import shutil
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("DISPLAY", None)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and returns its status, output and errors."""
    import warnings

    from fem_curves.apps.main import main

    def run(command):
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            status = main(command.split() if isinstance(command, str) else command)
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium here")
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
    quiet += " --disable-component-update --disable-sync"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet.split())


@pytest.fixture
def visit(browser):
    """Opens a file in a browser with no network. An error or a request there fails the test."""
    page, faults = browser.new_page(viewport={"width": 1000, "height": 600}, offline=True), []
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("request", lambda asked: asked.url.startswith("file:") or faults.append(asked.url))

    def opened(path):
        page.goto(Path(path).absolute().as_uri())
        return page

    yield opened
    page.close()
    assert faults == []
