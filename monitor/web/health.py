"""`/healthz`, `/readyz` and `/metrics`, which answer whatever the database and the other routes are doing."""

from collections.abc import Callable
from dataclasses import dataclass

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True)
class Health:
    """Alive: a restart would not help. Ready: it is doing its job. Anyone may read the problems."""

    alive: bool
    ready: bool
    problems: tuple[str, ...] = ()


def health_routes(
    liveness: Callable[[], Health], readiness: Callable[[], Health], metrics: Callable[[], bytes] | None
) -> APIRouter:
    """Each route has threads of its own, so that none queues behind a query."""
    router = APIRouter(tags=["Operations"])
    alive_threads, ready_threads, metrics_threads = (CapacityLimiter(2) for _ in range(3))

    def answer(good: bool, health: Health) -> Response:
        body = {"alive": health.alive, "ready": health.ready, "problems": health.problems}
        return JSONResponse(body, 200 if good else 503)

    @router.get("/healthz", summary="Whether the process is alive")
    async def healthz() -> Response:
        """200, or 503 when a restart would help."""
        health = await to_thread.run_sync(liveness, limiter=alive_threads)
        return answer(health.alive, health)

    @router.get("/readyz", summary="Whether it is doing its job")
    async def readyz() -> Response:
        """200, or 503 with the problems. Under `tremor serve` this is whether the database answers."""
        health = await to_thread.run_sync(readiness, limiter=ready_threads)
        return answer(health.ready, health)

    @router.get("/metrics", summary="Prometheus metrics")
    async def scrape() -> Response:
        """The daemon's metrics; empty under `tremor serve`."""
        text = await to_thread.run_sync(metrics, limiter=metrics_threads) if metrics else b""
        return Response(text, media_type=_PROMETHEUS_TEXT)

    return router
