"""Real services on loopback, and headless Chromium to look at them."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
PATIENCE_MS = 60_000
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("chromium is not on PATH, so the dashboard was not tested in a browser")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def serve(browser, tmp_path_factory):
    """`with serve(scenario, ...) as api` gives a client, with its `url` and its `process`."""

    @contextmanager
    def start(scenario, *options, token=None):
        home = tmp_path_factory.mktemp("home")
        environment = {k: v for k, v in os.environ.items() if k != "PHASELESS_TOKEN"}
        arguments = [scenario, "--port=0", "--set=link.watchdog_ms=900", *options]
        process = subprocess.Popen(
            [sys.executable, "-m", "service.cli", "serve", *arguments]
            + ([f"--token={token}"] if token else []),
            stdout=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            env=environment | {"PHASELESS_HOME": str(home)},
        )
        with ExitStack() as stack:
            stack.callback(process.kill)
            stack.callback(process.communicate, timeout=30)
            stack.callback(process.terminate)
            url = process.stdout.readline().strip()
            assert url, "the service did not start"
            headers = {"authorization": f"Bearer {token}"} if token else {}
            api = httpx.Client(base_url=f"{url}v1", headers=headers, trust_env=False, timeout=60)
            api.url, api.process, api.token = url, process, token
            yield stack.enter_context(api)

    return start


@pytest.fixture
def page(browser):
    """A laptop's page. A script's error, a breach of the policy or a foreign request fails it."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(PATIENCE_MS)
    page, problems = context.new_page(), []

    def note(message):
        expected = ("Failed to load resource", "WebSocket connection to")
        if message.type == "error" and not message.text.startswith(expected):
            problems.append(message.text)

    page.on("console", note)
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or problems.append(r.url))
    yield page
    context.close()
    assert not problems
