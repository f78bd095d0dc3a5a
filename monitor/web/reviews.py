"""Reviews over HTTP. Anyone may read them; writing takes a reviewer's token, and is off unless one is set."""

import hmac
import logging
import time
from collections import deque
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Any, Self

from fastapi import APIRouter, HTTPException, Path, Query, Request
from fastapi.exceptions import RequestValidationError
from pydantic import Field, ValidationError, model_validator

from monitor.base.errors import InputError
from monitor.catalog.db.connection import Database
from monitor.catalog.store.reviews import MAX_NOTE_LENGTH, ReviewOutcome, ReviewWriter, Verdict
from monitor.web import queries, schemas
from monitor.web.access import Access
from monitor.web.limits import ConcurrencyLimit
from monitor.web.parameters import MAX_ID, InCatalogue, Latitude, Longitude, Parameters, Time, box
from monitor.web.settings import WebSettings

MAX_BODY_BYTES = 16_000  # the longest note, with every character escaped
MAX_WRITES_A_MINUTE = 30  # for each reviewer
MAX_REFUSALS_A_MINUTE = 30  # of wrong tokens, from everyone together
MAX_SPAN = timedelta(days=31)  # the daemon cannot store a window while a review is being applied

log = logging.getLogger(__name__)


class NewReview(Parameters):
    verdict: Verdict
    note: str = Field(min_length=1, max_length=MAX_NOTE_LENGTH)
    """Why. It is public, like the catalogue."""
    epicentre: Annotated[int, Field(ge=-MAX_ID, le=MAX_ID)] | None = None
    """The id of one epicentre. Without it, give `start` and `end`, and perhaps a box."""
    start: Time | None = None
    end: Time | None = None
    south: Latitude | None = None
    north: Latitude | None = None
    west: Longitude | None = None
    east: Longitude | None = None

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        span = (self.start, self.end, self.south, self.north, self.west, self.east)
        if any(part is not None for part in span) if self.epicentre is not None else None in span[:2]:
            raise InputError("give either epicentre, or start and end with or without a box")
        self.require_order(("start", "end"), ("south", "north"))
        if self.start and self.end and self.end - self.start > MAX_SPAN:
            raise InputError(f"end: review at most {MAX_SPAN.days} days at once here, or use `tremor review`")
        return self

    def write(self, writer: ReviewWriter) -> ReviewOutcome:
        if self.start and self.end:
            region = box(self.south, self.north, self.west, self.east)
            return writer.review_span(self.verdict, self.start, self.end, region, self.note)
        return writer.review_epicentre(self.verdict, self.epicentre or 0, self.note)


class RateLimit:
    """So many turns in any minute."""

    def __init__(self, most: int, refusal: str) -> None:
        self._times_s: deque[float] = deque(maxlen=most)
        self._refusal = refusal

    def take(self) -> None:
        if len(self._times_s) == self._times_s.maxlen and time.monotonic() - self._times_s[0] < 60:
            raise HTTPException(429, self._refusal)
        self._times_s.append(time.monotonic())


class Reviewers:
    """Who a request is from. A token goes in a header, which a browser never adds for another site's page."""

    def __init__(self, settings: WebSettings) -> None:
        self._tokens = {name: token.get_secret_value().encode() for name, token in settings.reviewers.items()}
        self._public_host = settings.public_url and settings.public_url.split("/")[2]
        too_many = f"Over {MAX_WRITES_A_MINUTE} reviews in a minute. Wait, or review a span at once."
        self._writes = {name: RateLimit(MAX_WRITES_A_MINUTE, too_many) for name in self._tokens}
        self._refusals = RateLimit(MAX_REFUSALS_A_MINUTE, "Too many wrong tokens. Try again in a minute.")

    def admit(self, request: Request) -> str:
        """The reviewer's name, or a refusal."""
        if self._from_another_site(request):
            raise HTTPException(403, "Another site's page may not write reviews.")
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        given_bytes = given.strip().encode("latin-1")
        names = [name for name, token in self._tokens.items() if hmac.compare_digest(token, given_bytes)]
        if scheme.lower() != "bearer" or not names:
            self._refusals.take()
            log.warning("web: a review was refused for want of a reviewer's token")
            raise HTTPException(401, "That is not a reviewer's token.", {"WWW-Authenticate": "Bearer"})
        self._writes[names[0]].take()
        return names[0]

    def _from_another_site(self, request: Request) -> bool:
        # A proxy may rewrite the host, so the browser's own word counts where it gives one.
        if site := request.headers.get("sec-fetch-site"):
            return site != "same-origin"
        origin = request.headers.get("origin")
        return origin is not None and origin.partition("://")[2] not in (
            request.headers.get("host"),
            self._public_host,
        )


async def _read_review(request: Request) -> NewReview:
    body = b""
    async for piece in request.stream():
        if len(body := body + piece) > MAX_BODY_BYTES:
            raise HTTPException(413, f"A review is at most {MAX_BODY_BYTES} bytes.")
    try:
        return NewReview.model_validate_json(body)
    except ValidationError as error:
        raise RequestValidationError(
            [one | {"loc": ("body", *one["loc"])} for one in error.errors()]
        ) from None


def review_routes(access: Access, database: Database) -> APIRouter:
    """`database` can write, unlike the connections of `access`."""
    router = APIRouter(prefix="/api/v1/reviews", tags=["Reviews"])
    reviewers = Reviewers(access.settings)
    writing = ConcurrencyLimit(
        1, access.settings.queue_wait_s, "Another review is being applied. Try again shortly."
    )
    body = {"required": True, "content": {"application/json": {"schema": NewReview.model_json_schema()}}}

    async def write(
        query: InCatalogue, reviewer: str, change: Callable[[ReviewWriter], ReviewOutcome]
    ) -> ReviewOutcome:
        return await writing.run(
            lambda: change(ReviewWriter(database, query.catalog or access.default_name, reviewer))
        )

    @router.get("", summary="Analysts' reviews", response_model=list[schemas.Review])
    async def reviews(query: Annotated[queries.Period, Query()]) -> list[Any]:
        """Those of any time between the two, undone ones too, oldest first. Of two that overlap, the later holds."""
        return await access.read(query.catalog, lambda one: one.reviews(query.start, query.end))

    if not access.settings.reviewers:
        return router

    @router.post("", summary="Accept or reject", status_code=201, openapi_extra={"requestBody": body})
    async def add_review(request: Request, query: Annotated[InCatalogue, Query()]) -> ReviewOutcome:
        """Takes `Authorization: Bearer TOKEN`. Hours, clusters and episodes follow at once."""
        reviewer = reviewers.admit(request)
        return await write(query, reviewer, (await _read_review(request)).write)

    @router.post("/{id}/undo", summary="Undo a review")
    async def undo_review(
        request: Request, id: Annotated[int, Path(ge=1, le=MAX_ID)], query: Annotated[InCatalogue, Query()]
    ) -> ReviewOutcome:
        """Takes the same header. The review stays in the list, marked as undone."""
        return await write(query, reviewers.admit(request), lambda writer: writer.undo(id))

    return router
