"""What a request that cannot be answered gets: a status and one line, in the form that its API uses."""

import logging
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from starlette.exceptions import HTTPException

from monitor.base.errors import InputError
from monitor.base.text import excerpt, printable
from monitor.base.times import iso
from monitor.catalog.errors import DatabaseError, UnknownCatalogue

FDSN_ROOT = "/fdsnws/event/1"
FDSN_VERSION = "1.2.0"
PNSN_ROOT = "/api/v3.0"
DATABASE_DOWN = (
    "The database is not answering, or the query ran past its time limit. Try again, or ask for less."
)

log = logging.getLogger(__name__)


def _refusal(request: Request, status: int, message: str, headers: Any = None) -> Response:
    headers = {"Retry-After": "5"} if status in (429, 503) else headers
    path = request.url.path
    if FDSN_ROOT not in path:
        return JSONResponse(
            {"message": message}, 422 if status == 400 and PNSN_ROOT in path else status, headers
        )
    paragraphs = (
        f"Error {status}: {HTTPStatus(status).phrase}",
        printable(message),
        f"Usage details are available from {request.base_url}docs",
        f"Request:\n{request.url}",
        f"Request Submitted:\n{iso(datetime.now(UTC))}",
        f"Service version:\n{FDSN_VERSION}\n",
    )
    return PlainTextResponse("\n\n".join(paragraphs), status, headers)


def _complaint(problem: Any) -> str:
    if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
        return str(cause)
    name = str(problem["loc"][-1])
    if problem["type"] == "extra_forbidden":
        return f"{excerpt(name)} is not a parameter of this route; see /docs"
    if problem["type"] == "missing":
        return f"{name}: this parameter is required"
    return f"{name}: {excerpt(str(problem['input']))} {problem['msg'].removeprefix('Input ')}"


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _refusal(request, error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return _refusal(request, 400, "; ".join(map(_complaint, error.errors()[:5])))
    if isinstance(error, DatabaseError):
        # The server's address and its own words are for the operator alone.
        log.warning("web: %s", error)
        return _refusal(request, 503, DATABASE_DOWN)
    if isinstance(error, UnknownCatalogue):
        return _refusal(request, 404, f"catalog: {error}")
    return _refusal(request, 400, str(error))


def answer_errors(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, InputError):
        app.add_exception_handler(kind, _answer)
