"""Bounds on blocking work, and answers that are made as fast as the client reads them."""

import logging
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import TypeVar

import anyio
from fastapi import Response
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from monitor.catalog.errors import DatabaseError

Result = TypeVar("Result")
Piece = str | bytes
Step = Callable[[], Awaitable[Piece | None]]
"""Gives the next piece of an answer, or None at its end."""

log = logging.getLogger(__name__)


class ConcurrencyLimit:
    """A few places for one kind of work, each with a thread. Who finds none in time gets 429."""

    def __init__(self, places: int, wait_s: float, refusal: str) -> None:
        self._places = anyio.Semaphore(places, fast_acquire=True)
        self._threads = anyio.CapacityLimiter(places)
        self._wait_s, self._refusal = wait_s, refusal

    @asynccontextmanager
    async def _place(self) -> AsyncIterator[None]:
        try:
            # A free place is never refused, however slow the machine is in handing it over.
            with anyio.fail_after(None if self._places.value else self._wait_s):
                await self._places.acquire()
        except TimeoutError:
            raise HTTPException(429, self._refusal) from None
        try:
            yield
        finally:
            self._places.release()

    async def run(self, work: Callable[[], Result]) -> Result:
        async with self._place():
            return await anyio.to_thread.run_sync(work, limiter=self._threads)

    @asynccontextmanager
    async def holding(self, pieces: Generator[Piece, None, None]) -> AsyncIterator[Step]:
        """Keep a place for as long as `pieces` is read, and close it however the reading ends."""
        running = threading.Lock()

        def advance() -> Piece | None:
            with running:
                return next(pieces, None)

        def close() -> None:
            with running:
                pieces.close()

        async with self._place():
            try:
                yield lambda: anyio.to_thread.run_sync(advance, limiter=self._threads)
            finally:
                with anyio.CancelScope(shield=True):
                    await anyio.to_thread.run_sync(close, limiter=self._threads)


class Streamed(Response):
    """An answer of any size. The first piece is made before the status is sent, so it can still be refused.

    A later failure drops the connection: no client can take a part for the whole.
    """

    def __init__(
        self,
        source: AbstractAsyncContextManager[Step],
        media_type: str,
        headers: Mapping[str, str],
        stalled_s: float,
    ) -> None:
        self.status_code, self.media_type, self.background = 200, media_type, None
        self.init_headers(headers)
        self._source, self._stalled_s = source, stalled_s

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def watch(answering: anyio.CancelScope) -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            answering.cancel()

        async with self._source as step:
            first = await step()
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(watch, tasks.cancel_scope)
                try:
                    await self._send_all(first, step, send)
                except TimeoutError:
                    log.info("web: dropped a client that read nothing for %g s", self._stalled_s)
                except (DatabaseError, HTTPException) as error:
                    log.warning("web: an answer was cut short: %s", error)
                tasks.cancel_scope.cancel()

    async def _send_all(self, piece: Piece | None, step: Step, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        while piece is not None:
            body = piece.encode() if isinstance(piece, str) else piece
            with anyio.fail_after(self._stalled_s):
                await send({"type": "http.response.body", "body": body, "more_body": True})
            piece = await step()
        await send({"type": "http.response.body", "body": b""})
