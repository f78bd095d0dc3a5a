"""The application: the pages, the three APIs and the probes."""

from collections.abc import Callable
from typing import Any

from fastapi import FastAPI

from monitor.web.health import Health, health_routes
from monitor.web.settings import WebSettings


def create_app(
    database: Any,
    catalogue_name: str,
    web_settings: WebSettings,
    *,
    plate: Any = None,
    inspect_window: Any = None,
    health: Callable[[], Health] | None = None,
    metrics: Callable[[], bytes] | None = None,
    busy: Callable[[], bool] | None = None,
) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None)
    probe = health or (lambda: Health(True, True))
    app.include_router(health_routes(probe, probe, metrics))
    return app
