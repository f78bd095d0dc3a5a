"""A server over filled catalogues, and a browser to look at it."""

import os
import shutil
from contextlib import ExitStack

import httpx
import pytest

from monitor.catalog.db.connection import Database
from monitor.web.app import create_app
from monitor.web.server import serving
from monitor.web.settings import WebSettings
from tests.web import catalogues


@pytest.fixture(scope="session")
def filled(database_server):
    """A database with the catalogues of `catalogues.fill`, which no test may change."""
    with Database.open(database_server.url(database_server.create())) as database:
        catalogues.fill(database)
        yield database


@pytest.fixture(scope="session")
def address(filled):
    with serving(create_app(filled, "main", WebSettings(), plate=catalogues.plate())) as address:
        yield address


@pytest.fixture(scope="session")
def get(address):
    """Ask the server, and check the status unless `code` is None."""
    with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:

        def get(path, code=200, **parameters):
            response = client.get(path, params=parameters or None)
            assert code in (response.status_code, None), response.text
            return response

        yield get


@pytest.fixture
def serve():
    """Start a server of the test's own, and give a client for it."""
    with ExitStack() as stack:

        def serve(database, name="main", settings=None, **hooks):
            app = create_app(database, name, WebSettings(**settings or {}), **hooks)
            address = stack.enter_context(serving(app))
            return stack.enter_context(httpx.Client(base_url=address, trust_env=False, timeout=60))

        yield serve


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def visit(browser, address):
    """Open a page. The test fails on any console error or dialog, and on any request to another host."""
    faults, contexts = [], []

    def visit(path="", server=address, also=(), **options):
        context = browser.new_context(**{"viewport": {"width": 1280, "height": 800}} | options)
        contexts.append(context)
        own = tuple(
            f"{prefix}{host}/" for host in (str(server).rstrip("/"), *also) for prefix in ("", "blob:")
        )
        context.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(own[0] + path)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []
