"""The three pages, their files, and the headers that keep a browser to this server."""

import json
from collections.abc import Awaitable, Callable
from html import escape
from pathlib import Path
from string import Template

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from monitor.arrays.results import REFUSALS
from monitor.catalog.analysis.reasons import OUTCOMES, REASONS
from monitor.web.settings import WebSettings

_FOLDER = Path(__file__).parent
# The address, heading, template, style sheet and script of each page.
_PAGES = (
    ("", "Map", "map", "map", "main"),
    ("status", "Status", "status", "sheet", "status"),
    ("docs", "API", "reference", "sheet", "reference"),
)


class SecurityHeaders:
    """No page may run inline code, or load anything from another host but the configured tiles."""

    def __init__(self, app: ASGIApp, tile_origin: str | None) -> None:
        self._app = app
        images = " ".join(filter(None, ("'self' blob:", tile_origin)))
        self._headers = {
            "Content-Security-Policy": (
                f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
                "connect-src 'self'; base-uri 'none'; form-action 'self'"
            ),
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "strict-origin",
            "Cache-Control": "no-cache",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, send_with_headers)


def _fill(template: str, **values: str) -> str:
    return Template((_FOLDER / "templates" / f"{template}.html").read_text("utf-8")).substitute(values)


def _serve(page: str) -> Callable[[], Awaitable[Response]]:
    async def endpoint() -> Response:
        return HTMLResponse(page)

    return endpoint


def add_pages(app: FastAPI, catalogue_name: str, settings: WebSettings) -> None:
    for_scripts = {
        "catalog": catalogue_name,
        "refresh_s": settings.refresh_s,
        "tile_url": settings.tile_url,
        "can_review": bool(settings.reviewers),
        "words": REASONS | OUTCOMES,
        "refusals": REFUSALS,
    }
    credit = (
        settings.tile_attribution if settings.tile_url else "Shorelines and borders: GSHHG. Towns: GeoNames"
    )
    for address, heading, template, style, script in _PAGES:
        links = (
            f'<a href="./{other}"{" aria-current=page" * (other == address)}>{name}</a>'
            for other, name, *_ in _PAGES
        )
        page = _fill(
            "layout",
            title=escape(settings.title),
            heading=heading,
            style=style,
            script=script,
            settings=escape(json.dumps(for_scripts)),
            links="".join(links),
            content=_fill(template, credit=escape(credit)),
        )
        app.add_api_route(f"/{address}", _serve(page), methods=["GET", "HEAD"], include_in_schema=False)
    app.mount("/static", StaticFiles(directory=_FOLDER / "static"))
