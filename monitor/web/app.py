"""The application: the pages, the three APIs and the probes."""

import warnings
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.middleware.gzip import GZipMiddleware

from monitor import __version__
from monitor.catalog.db.connection import Database
from monitor.catalog.errors import DatabaseError
from monitor.earth.plate import PlateInterface
from monitor.web.access import Access
from monitor.web.api import InspectWindow, operation_routes, tremor_routes
from monitor.web.errors import answer_errors
from monitor.web.fdsn import fdsn_routes
from monitor.web.health import Health, health_routes
from monitor.web.layers import layer_routes
from monitor.web.pages import SecurityHeaders, add_pages
from monitor.web.parameters import check_query
from monitor.web.pnsn import pnsn_routes
from monitor.web.reviews import review_routes
from monitor.web.schemas import ErrorResponse
from monitor.web.settings import WebSettings

_DESCRIPTION = (
    "Only reviews can be written, and only with a token. Times are ISO 8601 in UTC. Large answers are paged or "
    "streamed, never sampled. A bad parameter gets a 4xx whose `message` names it; 429 and 503 are worth trying again."
)
_REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": ErrorResponse, "description": "A bad parameter, no such thing, or too many requests."},
    "503": {"model": ErrorResponse, "description": "The database is not answering."},
}


def _database_health(database: Database) -> Health:
    try:
        database.ping()
    except DatabaseError:
        return Health(alive=True, ready=False, problems=("the database is not answering",))
    return Health(alive=True, ready=True)


def create_app(
    database: Database,
    catalogue_name: str,
    web_settings: WebSettings,
    *,
    plate: PlateInterface | None = None,
    inspect_window: InspectWindow | None = None,
    health: Callable[[], Health] | None = None,
    metrics: Callable[[], bytes] | None = None,
    busy: Callable[[], bool] | None = None,
) -> FastAPI:
    """The map and the APIs over `database`, on read-only connections of their own; only a review writes to it.

    `inspect_window` gives the waveforms behind a window's figure. `health` and `metrics` must not wait for
    the database; with no `health`, readiness is the database's. Exports rest while `busy` is true.
    """
    # FastAPI provokes this at a route's first request, and hides it in a way that other threads can undo.
    warnings.filterwarnings("ignore", r"The '\w*alias' attribute with value")
    size = web_settings.max_queries + web_settings.max_exports
    resources = ExitStack()
    pool = resources.enter_context(database.reading_pool(size, web_settings.query_timeout_s))
    access = Access(pool, catalogue_name, web_settings, busy)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with resources:
            yield

    app = FastAPI(
        title="tremor-monitor",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    for router in (
        tremor_routes(access),
        operation_routes(access, inspect_window),
        review_routes(access, database),
        fdsn_routes(access),
        pnsn_routes(access),
        layer_routes(access, plate),
    ):
        app.include_router(router, dependencies=[Depends(check_query)], responses=_REFUSALS)
    liveness = health or (lambda: Health(alive=True, ready=True))
    app.include_router(health_routes(liveness, health or (lambda: _database_health(pool)), metrics))
    add_pages(app, catalogue_name, web_settings)
    answer_errors(app)
    app.add_middleware(GZipMiddleware, minimum_size=2000, compresslevel=1)
    app.add_middleware(SecurityHeaders, tile_origin=web_settings.tile_origin)
    if web_settings.cors_origins:
        app.add_middleware(CORSMiddleware, allow_origins=web_settings.cors_origins)
    return app
