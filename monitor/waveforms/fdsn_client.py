"""Requests to FDSN web services: bounded in time and size, retried, and with no secret in a message."""

import logging
import threading
import time
from contextlib import nullcontext, suppress
from copy import copy
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

from monitor import __version__
from monitor.base.errors import InputError
from monitor.waveforms.connection_limit import connection_slot

log = logging.getLogger(__name__)
_PASSING = frozenset((408, 429, 500, 502, 503, 504))
_REDIRECTS = frozenset((301, 302, 303, 307, 308))
_MAX_REDIRECTS = 10
_WORTH_A_LINE_S = 10  # a longer pause is logged
_HUNG_UP = "closed the connection without an answer"
_ADVICE = {
    400: "check the address, or ask for a shorter time",  # some services refuse a large request this way
    401: "check the user name and password",
    403: "check the user name and password",
}

process_ending = threading.Event()
"""Set this before exiting, or a thread that waits to try a service again holds the process up for minutes."""


class ServiceError(InputError):
    """A web service did not answer as it should. This never stands for "no data"."""


class RequestTooLargeError(ServiceError):
    """The service, or our own limit on an answer, calls for a smaller request."""


@dataclass(frozen=True)
class RetryPolicy:
    """How long a service is given."""

    timeout_s: float = 60.0  # for each sign of life
    attempts: int = 5
    first_wait_s: float = 2.0  # doubles with each attempt, unless the service says how long to wait
    answer_timeouts: float = 10.0  # a whole answer may take so many times `timeout_s`
    max_wait_s: float = 900.0  # a service that asks for a longer pause is given up, not asked early


class FdsnClient:
    """The `query` method of a service, from the data centre's address, the service's or the method's."""

    def __init__(self, url: str, kind: str, retry: RetryPolicy, max_connections: int | None = None) -> None:
        if not _origin(url.strip()):
            raise InputError(f"the address of the {kind} service is wrong; write it like https://host/fdsnws")
        parts = urlsplit(url.strip())
        path = parts.path.rstrip("/")
        if not path.endswith(("/query", "/queryauth", ".xml", ".txt", ".csv")):
            path = f"{path.partition('/fdsnws')[0].removesuffix(f'/{kind}/1')}/fdsnws/{kind}/1/query"
        self.address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
        """With neither password nor query, and so fit for messages."""
        self.url_query = parts.query
        self._login = (unquote(parts.username), unquote(parts.password or "")) if parts.username else None
        self.hangs_up_when_empty = False
        """For a server known to do so: closing the connection with no answer, twice running, means no data."""
        self._retry, self._max_connections = retry, max_connections

    def query(self, max_bytes: int, *, query: str = "", body: str | None = None) -> bytes:
        """The answer to a GET, or to a POST of `body`. It is empty if the service has no data."""
        limit = self._max_connections
        # The slot is kept through the pauses, or other workers would use it to press a service that is busy.
        with connection_slot(self.address, limit) if limit else nullcontext():
            return self._retried(max_bytes, query, body)

    def version(self) -> str:
        """What the service's `version` method answers; nothing if it has none."""
        method = copy(self)
        method.address, method._retry = urljoin(self.address, "version"), replace(self._retry, attempts=2)
        try:
            return method.query(100, query=self.url_query).decode(errors="replace").strip()
        except ServiceError:
            return ""

    def _retried(self, max_bytes: int, query: str, body: str | None) -> bytes:
        import requests

        attempts, cause = self._retry.attempts, ""
        for attempt in range(attempts):
            wait_s = min(self._retry.first_wait_s * 2**attempt, self._retry.max_wait_s)
            try:
                with _session() as session, self._request(session, query, body) as response:
                    if response.status_code not in _PASSING:
                        return self._content(response, max_bytes)
                    cause = f"answered {response.status_code}"
                    if (asked_s := _retry_after_s(response.headers)) > self._retry.max_wait_s:
                        raise ServiceError(f"{self.address} {cause}; it asks to try again in {asked_s:.0f} s")
                    wait_s = max(wait_s, asked_s)
            except (requests.Timeout, TimeoutError):
                cause = "timed out"
            except requests.exceptions.SSLError:
                cause = "has a TLS certificate that cannot be verified"
            except EOFError:
                cause = "gave an answer that was cut short"
            except requests.RequestException as error:  # its text would show the query
                hung_up = "RemoteDisconnected" in repr(error)
                if hung_up and cause == _HUNG_UP and self.hangs_up_when_empty:
                    return b""
                cause = _HUNG_UP if hung_up else "cannot be reached, or broke off"
            if attempt + 1 < attempts:
                if wait_s >= _WORTH_A_LINE_S:
                    log.warning("%s %s; trying again in %.0f s", self.address, cause, wait_s)
                if process_ending.wait(wait_s):
                    raise ServiceError(f"{self.address} {cause}, and there is no time left to try again")
        tries = f" ({attempts} attempts)" if attempts > 1 else ""
        raise ServiceError(f"{self.address} {cause}{tries}; check the address, or try later")

    def _request(self, session: Any, query: str, body: str | None) -> Any:
        """Follow redirects here: `requests` would turn a POST into a GET, and answer any host's digest challenge."""
        import requests

        url, login = f"{self.address}?{query}" if query else self.address, self._login
        digest = self.address.endswith("queryauth")  # as the FDSN specifies for restricted data
        for _ in range(_MAX_REDIRECTS):
            response = session.request(
                "GET" if body is None else "POST",
                url,
                data=body,
                auth=requests.auth.HTTPDigestAuth(*login) if login and digest else login,
                timeout=self._retry.timeout_s,
                stream=True,
            )
            if response.status_code in (401, 403) and self._login and not login:
                response.close()
                raise ServiceError(
                    f"{self.address} has moved to {urlsplit(url).netloc.rpartition('@')[2]}, which wants a "
                    "password and is not given this one's; if you trust it, use its address"
                )
            if response.status_code not in _REDIRECTS or "Location" not in response.headers:
                return response
            response.close()
            try:
                target = urljoin(url, response.headers["Location"])
            except ValueError:
                target = ""
            if not _origin(target):
                raise ServiceError(f"{self.address} redirects to something that is no web address")
            url, login = target, login if keeps_login(url, target) else None
            body = None if response.status_code == 303 else body  # "see other": the answer is ready there
        raise ServiceError(f"{self.address} redirects without end; check the address")

    def _content(self, response: Any, max_bytes: int) -> bytes:
        from urllib3.exceptions import HTTPError, ReadTimeoutError

        status = response.status_code
        if status == 204:
            return b""
        if status in (413, 414):
            raise RequestTooLargeError(f"{self.address} answered {status}, too much data; ask for less")
        if status != 200:
            raise ServiceError(
                f"{self.address} answered {status}; {_ADVICE.get(status, 'check the address')}"
            )
        deadline = time.monotonic() + self._retry.answer_timeouts * self._retry.timeout_s
        declared = response.headers.get("Content-Length", "")
        content, size = bytearray(), int(declared) if declared.isdecimal() else 0
        try:
            # `read1` returns whatever has come, so that a trickle cannot outlast the deadline.
            while max(size, len(content)) <= max_bytes:
                if not (chunk := response.raw.read1(2**18, decode_content=True)):
                    return bytes(content)
                content += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
        except HTTPError as error:
            raise TimeoutError if isinstance(error, ReadTimeoutError) else EOFError from error
        raise RequestTooLargeError(
            f"{self.address} answered with over {max_bytes / 1e6:.0f} MB; ask for less"
        )


def _session() -> Any:
    import requests

    session: Any = requests.Session()
    session.headers["User-Agent"] = f"tremor-monitor/{__version__}"
    session.get_redirect_target = lambda _: None  # `allow_redirects=False` would still read the whole body
    return session


def _origin(url: str) -> tuple[str, str, int] | None:
    """Scheme, host and port; None if this is no web address."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts.scheme, parts.hostname, parts.port or (80 if parts.scheme == "http" else 443)
    return None


def keeps_login(old: str, new: str) -> bool:
    """Whether a password may follow a redirect: within one server, or from its plain port to its TLS port."""
    before, after = _origin(old), _origin(new)
    return before == after or (
        before is not None and before[::2] == ("http", 80) and after == ("https", before[1], 443)
    )


def _retry_after_s(headers: Any) -> float:
    """The pause that an answer asks for. A date counts from the service's own clock, which may differ from ours."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    until_s = _http_date_s(asked)
    return 0.0 if until_s is None else until_s - (_http_date_s(headers.get("Date", "")) or time.time())


def _http_date_s(text: str) -> float | None:
    from email.utils import parsedate_to_datetime

    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(text)
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return None
